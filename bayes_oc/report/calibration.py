"""The findings of a calibration of intervals: verified, or applied to a new forecast."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import bayes_oc as boc
from bayes_oc.errors import notify, unknown
from bayes_oc.report.findings import Findings, records

if TYPE_CHECKING:
    import xarray as xr

    from bayes_oc.calibration.model.error_model import ErrorFit
    from bayes_oc.calibration.results.intervals import IntervalCalibration
    from bayes_oc.calibration.results.verification import Verification

FILES = (
    "calibration.nc errors.nc verification.nc intervals.nc intervals.csv verification.csv "
    "reliability.png forecast.png width.png coverage.png"
)
APPLIED_FILES = "intervals.nc intervals.csv forecast.png"
"""Applying a calibration must not remove it, if both are in one folder."""
_PAPER = "Strobach and Bel 2017, J. Geophys. Res. Atmos."
_LIMIT = "Errors are taken as independent, and their relation to the spread as constant in time."
_MOST_CSV_ROWS = 1_000_000


def _busiest_place(counts: "xr.DataArray") -> dict[Any, Any]:
    positions: Any = counts.argmax(...) if counts.ndim else {}
    return {dim: counts[dim].values[int(i)] for dim, i in positions.items()}


def _add_intervals(findings: Findings, intervals: Any) -> None:
    findings.datasets = {"intervals.nc": intervals}
    if intervals["lower"].size <= _MOST_CSV_ROWS:
        findings.tables["intervals.csv"] = lambda: intervals.to_dataframe().dropna(subset="centre")
    else:
        notify("The intervals are too many for a CSV file; they are in intervals.nc.")


def verification_findings(
    verification: "Verification",
    level: float | None = None,
    calibration: "IntervalCalibration | None" = None,
    errors: "ErrorFit | None" = None,
) -> Findings:
    """The scores at `level`, which is by default the highest that was verified."""
    summary = verification.summary()
    levels = list(summary.index.unique("level"))
    level = max(levels) if level is None else level
    if level not in levels:
        raise unknown("verified level", level, levels)
    table = summary.xs(level, level="level")
    findings = Findings(
        [str(verification)],
        {"level": level, "n_forecasts": verification.settings.count, "methods": records(table)},
        table,
        saved={"verification.nc": verification},
        tables={"verification.csv": verification.summary},
        figures={"reliability.png": ("Observed against nominal coverage.", verification.plot)},
        papers=[_PAPER],
        limits=[_LIMIT],
    )
    if calibration is not None:
        findings.sentences.append(str(calibration))
        findings.values["weights"] = calibration.settings.weights
        findings.saved["calibration.nc"] = calibration
    if errors is not None:
        findings.sentences.append(repr(errors.diagnostics))
        findings.saved["errors.nc"] = errors
        findings.seed = errors.seed
    return findings


def add_verified_intervals(
    findings: Findings,
    verification: "Verification",
    intervals: "xr.Dataset",
    observed: "xr.DataArray",
    methods: Sequence[str],
) -> None:
    """Add the intervals themselves, and figures of the last of `methods`."""
    _add_intervals(findings, intervals)
    method, level, counts = methods[-1], findings.values["level"], verification.places["count"]
    where = _busiest_place(counts)
    place = ", ".join(f"{dim} {value}" for dim, value in where.items())
    findings.figures["forecast.png"] = (
        f"The intervals{' at ' + place if place else ''}.",
        lambda: boc.plots.plot_forecast(intervals, observed, method=method, level=level, **where),
    )
    lat, lon = boc.series.find_axis(counts, "latitude"), boc.series.find_axis(counts, "longitude")
    if lat is None or lon is None or lat.size < 2:
        return
    rest = {dim: value for dim, value in where.items() if dim not in (*lat.dims, *lon.dims)}
    if "gaussian" in methods:
        findings.figures["width.png"] = (
            "Width against the Gaussian interval's.",
            lambda: boc.plots.plot_width_map(verification, method, level=level, **rest),
        )
    findings.figures["coverage.png"] = (
        "Where coverage falls short.",
        lambda: boc.plots.plot_coverage_map(verification, method, level=level, **rest),
    )


def applied_findings(
    calibration: "IntervalCalibration", intervals: "xr.Dataset", level: float, method: str
) -> Findings:
    """A calibration's intervals for a new forecast, which needs no observations."""
    counts = intervals["centre"].count("time")
    where = _busiest_place(counts)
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
