"""The findings of regional warming by kriging."""

from collections.abc import Mapping
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import bayes_oc as boc
from bayes_oc.errors import InputError, notify
from bayes_oc.report import today
from bayes_oc.report.findings import SHARED_ERRORS, Findings, records

if TYPE_CHECKING:
    import xarray as xr

    from bayes_oc.kriging.results.regional import Kriging
    from bayes_oc.labelled.series import Period

FILES = (
    "kriging.nc trajectories.nc regions.csv series.csv warming_levels.csv scenarios.csv "
    "region.png map.png cells.png scenarios.png"
)
_LIMITS = (
    "The region's weather is taken as independent of the globe's, and the same in a warmer "
    "climate.",
    "For held-out CMIP6 families, 90% intervals of regional warming under SSP2-4.5 held 92% of the "
    "time, and those of the closed form kcc 86%.",
)


def kriging_findings(
    result: "Kriging",
    level: float = 0.9,
    period: "Period | None" = None,
    baseline: "Period | None" = None,
    pathways: "Mapping[str, Kriging] | None" = None,
) -> Findings:
    """The warming over `period`, by default the last 20 years, and that under each pathway."""
    period_of_runs = period
    if pathways and period is not None and period[1] > result.last_year:
        notify(
            f"The runs end in {result.last_year}, so their own scenario's last 20 years are given."
        )
        period_of_runs = None
    findings = _of_the_runs(
        result, level, period_of_runs or result.last_period, baseline or result.baseline
    )
    if pathways:
        _add_pathways(findings, result, pathways, level, period, baseline)
    _add_trajectories(findings, result, pathways or {}, baseline)
    return findings


def add_cells(findings: Findings, result: "Kriging", observed: "Mapping[str, xr.Dataset]") -> None:
    """Show which cells were averaged, for the first region whose observations were a grid."""
    gridded = [
        x for x in (*result.regions, *observed) if x in observed and "cells" in observed[x].encoding
    ]
    if gridded:
        findings.figures["cells.png"] = (
            f"The cells of the observations of {gridded[0]}.",
            partial(boc.plots.plot_region_cells, observed[gridded[0]]),
        )


def add_map(findings: Findings, result: "Kriging") -> None:
    """Map the warming of AR6 regions, over the findings' period and from their baseline."""
    if not find_spec("regionmask"):
        notify("There is no map without the 'regions' extra of bayes_oc.")
        return
    period, baseline = findings.values["period"], findings.values["baseline"]
    findings.figures["map.png"] = (
        "Every region.",
        lambda: boc.plots.plot_region_map(
            result, period, level=findings.values["level"], baseline=baseline
        ),
    )


def _of_the_runs(result: "Kriging", level: float, period: "Period", baseline: "Period") -> Findings:
    from bayes_oc.kriging.results import words

    table, data = result.table(period, level, baseline), result.group("input_data")
    regions = {name: table.loc[name].to_dict("index") for name in result.regions}
    first, human = result.regions[0], result.human()
    realised = regions[first]["realised"]
    opening, now = today.now(human, result.realised(), words.place(data, first), level, baseline)
    findings = Findings(
        [
            result.sentence(level, period, baseline),
            f"With the weather of those years, the interval is {realised['lower']:.2f} to "
            f"{realised['upper']:.2f} °C.",
        ],
        regions[first]
        | {
            "regions": regions,
            "human": {"year": now["year"], **now["human"]},
            "method": result.settings.method,
            "season": data.attrs.get("season", "annual"),
            "level": level,
            "period": period,
            "baseline": baseline,
            "n_models": len(result.data.models),
            "unconverged": result.settings.unconverged,
            "failures": result.settings.failures,
        },
        table,
        saved={"kriging.nc": result},
        tables={
            "regions.csv": lambda: table,
            "series.csv": lambda: _by_year(result, level, baseline),
        },
        figures={
            "region.png": (
                f"The warming of {first}.",
                lambda: result.plot(level=level, baseline=baseline),
            )
        },
        sources=words.sources(data),
        seed=result.settings.draw_seed,
        papers=[words.PAPERS],
        limits=[SHARED_ERRORS, *_LIMITS],
    )
    basis = words.temperature(data), words.observations(data, result.regions)
    today.open_with(findings, opening, now, *basis)
    _add_warming_levels(findings, result, level)
    if isinstance(result, boc.Fit):
        findings.add_diagnostics(result.diagnostics)
    return findings


def _add_warming_levels(findings: Findings, result: "Kriging", level: float) -> None:
    """They are over 1850-1900 whatever the baseline, so that they go with the globe's level."""
    try:
        table = result.warming_level_table(level=level)
    except InputError as error:
        findings.sentences.append(f"There is no table at levels of global warming. {error}")
        findings.values["warming_levels"] = []
        return
    findings.values["warming_levels"] = records(table)
    findings.tables["warming_levels.csv"] = lambda: table
    first, start = result.regions[0], max(result.years[0], 1850)
    findings.sentences.append(
        f"Human-induced warming of {first} at levels of global warming, both above {start}-1900:"
    )
    for reached, row in table.xs(first).iterrows():
        share = f"{row['share_reached']:.0%} of the draws reach it by {result.last_year}"
        if row["share_reached"] <= 0.5:
            words = f"not given, since only {share}"
        else:
            interval = f"{100 * level:g}% interval {row['lower']:.2f} to {row['upper']:.2f}"
            words = f"{row['median']:.2f} °C ({interval})"
            words += f"; {share}" * bool(row["share_reached"] < 0.95)
        findings.sentences.append(f"  At {reached:g} °C: {words}.")


def _add_trajectories(
    findings: Findings,
    result: "Kriging",
    pathways: "Mapping[str, Kriging]",
    baseline: "Period | None",
) -> None:
    def to_dataset(draws: int) -> "xr.Dataset":
        import xarray as xr

        own = result.to_dataset(baseline, draws=draws)
        each = {own["scenario"].item(): own}
        for name, other in pathways.items():
            title = other.scenario if other.scenario not in each else f"{name} (by its forcing)"
            each[title] = other.to_dataset(baseline, draws=draws)
        longest = max(each.values(), key=lambda x: x.sizes["year"])
        together = xr.concat([x.drop_vars("time") for x in each.values()], "scenario", join="outer")
        cited = (line for x in each.values() for line in x.attrs["references"].splitlines())
        together.attrs["references"] = "\n".join(dict.fromkeys(cited))
        labels = "scenario", list(each), own["scenario"].attrs
        return together.assign_coords(scenario=labels, time=longest["time"])

    count = (1 + len(pathways)) * len({*result.regions, "world"})
    today.add_trajectories(findings, to_dataset, count, result.group("estimate").sizes["draw"])


def _add_pathways(
    findings: Findings,
    result: "Kriging",
    pathways: "Mapping[str, Kriging]",
    level: float,
    period: "Period | None",
    baseline: "Period | None",
) -> None:
    """Each pathway over `period`, or else over its own last 20 years."""
    import pandas as pd

    from bayes_oc.forcing.scenarios import credits

    tables, findings.values["scenarios"] = {}, {}
    for name, other in pathways.items():
        span, note = period or other.last_period, other.group("pathway").attrs["note"]
        table = tables[name] = other.table(span, level, baseline)
        regions = {x: table.loc[x].to_dict("index") for x in other.regions}
        values = regions[other.regions[0]] | {"regions": regions, "period": span, "note": note}
        findings.sentences += ["", other.sentence(level, span, baseline)]
        if span[1] <= result.last_year:
            avoided = other.avoided(result, span, baseline)
            values["avoided"] = avoided.to_dict(level)
            words = f"{result.scenario or 'The runs'} less {other.scenario}"
            findings.sentences.append(f"{words} is {avoided.describe(level)}.")
        findings.sentences.append(note)
        findings.values["scenarios"][name] = values
    findings.tables["scenarios.csv"] = lambda: pd.concat(tables, names=["scenario"])
    findings.figures["scenarios.png"] = (
        f"The warming of {result.regions[0]} under each pathway.",
        partial(
            boc.plots.plot_region_scenarios,
            [result, *pathways.values()],
            level=level,
            baseline=baseline,
        ),
    )
    findings.sources += credits(x.group("pathway") for x in pathways.values())


def _by_year(result: "Kriging", level: float, baseline: "Period") -> Any:
    import pandas as pd

    parts = ("forced", "human", "natural")
    tables = {
        (x, part): getattr(result, part)(x).table(level, baseline)
        for x in result.regions
        for part in parts
    }
    return pd.concat(tables, names=["region", "part"])
