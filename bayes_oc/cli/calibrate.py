"""`bayes-oc calibrate`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import bayes_oc as boc
from bayes_oc.cli import flags as o
from bayes_oc.cli import sources
from bayes_oc.cli.groups import Group
from bayes_oc.cli.output import Output, OutputOptions
from bayes_oc.cli.reading_options import DatedLayout
from bayes_oc.errors import InputError, check_level
from bayes_oc.report import calibration as report
from bayes_oc.report.findings import Findings

_NAMED = ("decadal_hindcasts", "cmip5_monthly", "station_forecasts", "synthetic_forecast")


class Learning(Group):
    panel = "Learning"
    learn: Annotated[
        str | None,
        Option(help="The period to learn from: 1981-1990, or 2004-01-01:2004-01-31."),
    ] = None
    validate: Annotated[
        str | None, Option(help="The period to verify on; by default all later times.")
    ] = None
    weights: Annotated[str, Option(help="equal or ega.")] = "equal"
    climatology: Annotated[str, Option(help="Remove mean errors: auto, monthly, mean or none.")] = (
        "auto"
    )
    pool: Annotated[bool, Option("--pool", help="Pool that model across places.")] = False


class Intervals(Group):
    panel = "Intervals"
    level: o.Level = 0.9
    methods: Annotated[str, Option(help="Separated by commas.")] = "gaussian,rmse,asymmetric"
    bayes: Annotated[bool, Option("--bayes", help="Add the intervals of the PyMC error model.")] = (
        False
    )


class ForecastLayout(DatedLayout):
    variable: Annotated[
        str | None, Option(help="The forecast's variable, if there are several.")
    ] = None
    members: Annotated[
        str | None, Option(help="A table's member columns, separated by commas.")
    ] = None


def _apply(saved: Path, forecast: str, reading: dict[str, Any], wanted: Intervals) -> Findings:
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
    errors = boc.load(path.with_name("errors.nc")) if wanted.bayes else None
    if not isinstance(errors, boc.ErrorFit | None):
        raise InputError(f"{path.with_name('errors.nc')} does not hold a fit of the error model.")
    methods = o.names(wanted.methods)
    intervals = calibration.intervals(ensemble, wanted.level, methods, errors).compute()
    shown = "bayes" if wanted.bayes else methods[-1]
    return report.applied_findings(calibration, intervals, wanted.level, shown)


def _read(forecast: str, observations: Path | None, reading: dict[str, Any]) -> tuple[Any, Any]:
    if forecast in _NAMED and not Path(forecast).is_file():
        o.refuse("to a named data set", observations=observations, **reading)
        return getattr(boc.datasets, forecast)()
    return boc.read_forecast(sources.existing(forecast, _NAMED), observations, **reading)


def calibrate(
    context: typer.Context,
    forecast: Annotated[
        str, typer.Argument(help=f"A netCDF file or table, or one of {', '.join(_NAMED)}.")
    ],
    learning: Learning,
    wanted: Intervals,
    layout: ForecastLayout,
    sampling: o.Sampling,
    destination: OutputOptions,
    observations: Annotated[
        Path | None, typer.Argument(help="A second file, if the first has no observations.")
    ] = None,
    fit: Annotated[
        Path | None,
        Option(help="In place of --learn: a saved calibration.nc, to apply to this forecast."),
    ] = None,
) -> None:
    """Calibrate an ensemble's intervals on its past errors (Strobach and Bel 2017)."""
    from bayes_oc.calibration.data import alignment
    from bayes_oc.calibration.preflight import levels_up_to, to_verify

    level, methods = check_level(wanted.level), o.names(wanted.methods)
    output = Output(context, destination, report.FILES if fit is None else report.APPLIED_FILES)
    reading = layout.given() | o.given(members=o.names(layout.members))
    if fit is not None:
        o.refuse("with --fit", observations=observations, **learning.given(), **sampling.given())
        output.finish(_apply(fit, forecast, reading, wanted))
        return
    if learning.learn is None:
        raise InputError("Give --learn, the period to learn from; or --fit, a saved calibration.")
    if not wanted.bayes:
        o.refuse("without --bayes", pool=learning.pool, **sampling.keywords)
    ensemble, observed = _read(forecast, observations, reading)
    ensemble = alignment.as_forecast(ensemble)
    calibration = boc.calibrate(
        ensemble,
        observed,
        o.period(learning.learn, "--learn"),
        weights=learning.weights,
        climatology=None if learning.climatology == "none" else learning.climatology,
    )

    verified, span = to_verify(calibration, ensemble, o.period(learning.validate, "--validate"))
    calibration.factors(level, methods)  # Refuses a method before the fit.
    errors = None
    if wanted.bayes:
        model = boc.ErrorModel(calibration, pool=learning.pool)
        errors = model.fit(sampling.seed, **sampling.keywords)
    levels = levels_up_to(level)
    verification = calibration.verify(ensemble, observed, span, levels, methods, errors)
    findings = report.verification_findings(verification, level, calibration, errors)
    findings.sources.append(ensemble.attrs)
    if destination.out is not None:
        intervals = calibration.intervals(verified, level, methods, errors)
        shown = [*methods, "bayes"] if wanted.bayes else methods
        report.add_verified_intervals(findings, verification, intervals, observed, shown)
    output.finish(findings)
