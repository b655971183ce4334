"""`bayes-oc calibrate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayes_oc as boc
from bayes_oc.cli import flags as o
from bayes_oc.cli import sources
from bayes_oc.cli.output import Output
from bayes_oc.errors import InputError, check_level, notify
from bayes_oc.report.findings import Findings, records

_NAMED = ("decadal_hindcasts", "cmip5_monthly", "station_forecasts", "synthetic_forecast")
_FILES = (
    "calibration.nc errors.nc verification.nc intervals.nc intervals.csv verification.csv "
    "reliability.png forecast.png width.png coverage.png"
)
_MOST_CSV_ROWS = 1_000_000


def _figures(
    verification: Any, intervals: Any, observed: Any, method: str, level: float
) -> dict[str, Any]:
    busiest = verification.places["count"]
    where = {
        dim: busiest[dim].values[int(i)]
        for dim, i in (busiest.argmax(...) if busiest.ndim else {}).items()
    }
    place = ", ".join(f"{dim} {value}" for dim, value in where.items())
    figures = {
        "reliability.png": ("Observed against nominal coverage.", verification.plot),
        "forecast.png": (
            f"The intervals{' at ' + place if place else ''}.",
            lambda: boc.plots.plot_forecast(
                intervals, observed, method=method, level=level, **where
            ),
        ),
    }
    lat, lon = boc.series.find_axis(busiest, "latitude"), boc.series.find_axis(busiest, "longitude")
    if lat is not None and lon is not None and lat.size > 1:
        rest = {dim: value for dim, value in where.items() if dim not in (*lat.dims, *lon.dims)}
        figures["width.png"] = (
            "Width against the Gaussian interval's.",
            lambda: boc.plots.plot_width_map(verification, method, level=level, **rest),
        )
        figures["coverage.png"] = (
            "Where coverage falls short.",
            lambda: boc.plots.plot_coverage_map(verification, method, level=level, **rest),
        )
    return figures


def _add_intervals(findings: Findings, intervals: Any) -> None:
    findings.datasets = {"intervals.nc": intervals}
    if intervals["lower"].size <= _MOST_CSV_ROWS:
        findings.tables["intervals.csv"] = lambda: intervals.to_dataframe().dropna(subset="centre")
    else:
        notify("The intervals are too many for a CSV file; they are in intervals.nc.")


def _apply(
    saved: Path,
    forecast: str,
    reading: dict[str, Any],
    level: float,
    methods: list[str],
    bayes: bool,
) -> Findings:
    """A saved calibration's intervals for a new forecast, which needs no observations."""
    from bayes_oc.io.forecasts import read_members

    path = saved / "calibration.nc" if saved.is_dir() else saved
    calibration = boc.load(path)
    if not isinstance(calibration, boc.IntervalCalibration):
        raise InputError(f"{path} holds a {type(calibration).__name__}, not a calibration.")
    if forecast in _NAMED and not Path(forecast).is_file():
        o.refuse("to a named data set", **reading)
        ensemble = getattr(boc.datasets, forecast)()[0]
    else:
        ensemble = read_members(sources.existing(forecast, _NAMED), **reading)["forecast"]
    errors = boc.load(path.with_name("errors.nc")) if bayes else None
    if not isinstance(errors, boc.ErrorFit | None):
        raise InputError(f"{path.with_name('errors.nc')} does not hold a fit of the error model.")
    intervals = calibration.intervals(ensemble, level, methods, errors).compute()
    counts = intervals["centre"].count("time")
    where: dict[Any, Any] = {
        dim: counts[dim].values[int(i)]
        for dim, i in (counts.argmax(...) if counts.ndim else {}).items()
    }
    method = "bayes" if bayes else methods[-1]
    shown = (
        intervals.sel(where)
        .sel(approach=method, level=level)
        .reset_coords(drop=True)
        .to_dataframe()
    )
    place = "".join(f", {dim} {value}" for dim, value in where.items())
    findings = Findings(
        [
            f"{level:.0%} intervals ({method}) for {int(counts.sum())} "
            f"forecasts{place and '; shown at' + place[1:]}.",
            str(calibration),
        ],
        {
            "level": level,
            "weights": calibration.settings.weights,
            "n_forecasts": int(counts.sum()),
            "method": method,
            "where": where,
            "intervals": records(shown.rename(index=str)),
        },
        shown.dropna(subset="centre").tail(24),
        figures={
            "forecast.png": (
                f"The intervals{place}.",
                lambda: boc.plots.plot_forecast(intervals, method=method, level=level, **where),
            )
        },
    )
    _add_intervals(findings, intervals)
    return findings


def calibrate(
    context: typer.Context,
    forecast: Annotated[
        str, typer.Argument(help=f"A netCDF file or table, or one of {', '.join(_NAMED)}.")
    ],
    observations: Annotated[
        Path | None, typer.Argument(help="A second file, if the first has no observations.")
    ] = None,
    *,
    learn: Annotated[
        str | None,
        typer.Option(help="The period to learn from: 1981-1990, or 2004-01-01:2004-01-31."),
    ] = None,
    fit: Annotated[
        Path | None,
        typer.Option(
            help="In place of --learn: a saved calibration.nc, to apply to this forecast."
        ),
    ] = None,
    validate: Annotated[
        str | None, typer.Option(help="The period to verify on; by default all later times.")
    ] = None,
    level: o.Level = 0.9,
    methods: Annotated[str, typer.Option(help="Separated by commas.")] = "gaussian,rmse,asymmetric",
    weights: Annotated[str, typer.Option(help="equal or ega.")] = "equal",
    climatology: Annotated[
        str, typer.Option(help="Remove mean errors: auto, monthly, mean or none.")
    ] = "auto",
    bayes: Annotated[
        bool, typer.Option("--bayes", help="Add the intervals of the PyMC error model.")
    ] = False,
    pool: Annotated[bool, typer.Option("--pool", help="Pool that model across places.")] = False,
    variable: Annotated[
        str | None, typer.Option(help="The forecast's variable, if there are several.")
    ] = None,
    members: Annotated[
        str | None, typer.Option(help="A table's member columns, separated by commas.")
    ] = None,
    sheet: o.Sheet = None,
    dates: o.Dates = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    seed: o.Seed = None,
    draws: o.Draws = None,
    out: o.Out = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Calibrate an ensemble's intervals on its past errors (Strobach and Bel 2017)."""
    from bayes_oc.calibration.data import alignment
    from bayes_oc.calibration.results.learned import DECILES

    check_level(level)
    # Applying a calibration must not remove it, if both are in one folder.
    files = _FILES if fit is None else "intervals.nc intervals.csv forecast.png"
    output = Output(context, as_json, out, force, files)
    reading = o.given(
        variable=variable,
        members=o.names(members),
        sheet=sheet,
        dates=dates,
        decimal=decimal,
        encoding=encoding,
    )
    if fit is not None:
        changed = {"weights": weights != "equal", "climatology": climatology != "auto"}
        o.refuse(
            "with --fit",
            observations=observations,
            learn=learn,
            validate=validate,
            pool=pool,
            draws=draws,
            seed=seed,
            **changed,
        )
        output.finish(_apply(fit, forecast, reading, level, o.names(methods), bayes))
        return
    if learn is None:
        raise InputError("Give --learn, the period to learn from; or --fit, a saved calibration.")
    if not bayes:
        o.refuse("without --bayes", pool=pool, draws=draws)
    if forecast in _NAMED and not Path(forecast).is_file():
        o.refuse("to a named data set", observations=observations, **reading)
        ensemble, observed = getattr(boc.datasets, forecast)()
    else:
        ensemble, observed = boc.read_forecast(
            sources.existing(forecast, _NAMED), observations, **reading
        )
    ensemble, chosen = alignment.as_forecast(ensemble), o.names(methods)
    correction = None if climatology == "none" else climatology
    calibration = boc.calibrate(
        ensemble, observed, o.period(learn, "--learn"), weights=weights, climatology=correction
    )

    times = alignment.on_calendar(ensemble, calibration.settings.step, "forecast")["time"].values
    later = times > calibration.learned["time"].values[-1]
    if validate is None and not later.any():
        raise InputError(
            "No forecast follows the learning period: end --learn earlier, or give --validate."
        )
    span = o.period(validate, "--validate") or (str(times[later][0]), str(times[-1]))
    calibration.factors(level, chosen)
    errors = (
        boc.ErrorModel(calibration, pool=pool).fit(seed, **o.given(draws=draws)) if bayes else None
    )
    levels = sorted({level, *(float(x) for x in DECILES if x < level - 1e-9)})
    verification = calibration.verify(ensemble, observed, span, levels, chosen, errors)
    table = verification.summary().xs(level, level="level")
    findings = Findings(
        [str(verification), str(calibration), *([repr(errors.diagnostics)] if errors else [])],
        {
            "level": level,
            "weights": weights,
            "n_forecasts": verification.settings.count,
            "methods": records(table),
        },
        table,
        saved={"calibration.nc": calibration, "verification.nc": verification}
        | ({"errors.nc": errors} if errors else {}),
        tables={"verification.csv": verification.summary},
        sources=[ensemble.attrs],
        seed=errors.seed if errors else None,
    )
    if out is not None:
        intervals = calibration.intervals(
            ensemble.isel(time=later) if validate is None else ensemble, level, chosen, errors
        )
        _add_intervals(findings, intervals)
        findings.figures = _figures(
            verification, intervals, observed, "bayes" if errors else chosen[-1], level
        )
        if "gaussian" not in chosen:
            findings.figures.pop("width.png", None)
    output.finish(findings)
