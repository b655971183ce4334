"""`bayes-oc krige`."""

from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bayes_oc as boc
from bayes_oc.cli import flags as o
from bayes_oc.cli import pathway_options as p
from bayes_oc.cli import region_sources
from bayes_oc.cli.output import Output
from bayes_oc.errors import check_level, notify
from bayes_oc.report.findings import Findings

if TYPE_CHECKING:
    import xarray as xr

    from bayes_oc.kriging.results.regional import Kriging
    from bayes_oc.labelled.series import Period

_FILES = (
    "kriging.nc regions.csv series.csv scenarios.csv region.png map.png cells.png scenarios.png"
)
_OBSERVED = "Observations"


def kriging_findings(
    result: "Kriging",
    level: float,
    period: "Period | None" = None,
    baseline: "Period | None" = None,
) -> Findings:
    period, baseline = period or result.last_period, baseline or result.baseline
    table, data = result.table(period, level, baseline), result.group("input_data")
    regions = {name: table.loc[name].to_dict("index") for name in result.regions}
    first, now = result.regions[0], int(data["observed"].dropna("year", how="all")["year"][-1])
    realised, human = regions[first]["realised"], result.human().warming(now, baseline)
    findings = Findings(
        [
            result.sentence(level, period, baseline),
            f"With the weather of those years, the interval is {realised['lower']:.2f} to "
            f"{realised['upper']:.2f} °C.",
            f"Human-induced warming in {now} was {human.describe(level)}.",
        ],
        regions[first]
        | {
            "regions": regions,
            "human": {"year": now, **human.to_dict(level)},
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
        sources=[data.attrs],
        seed=result.settings.draw_seed,
    )
    if isinstance(result, boc.Fit):
        findings.sentences.append(repr(result.diagnostics))
        findings.values["diagnostics"] = result.diagnostics.to_dict()
    return findings


def _add_pathways(
    findings: Findings,
    result: "Kriging",
    pathways: "dict[str, Kriging]",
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


def _check_ahead(
    data: "xr.Dataset",
    forcings: "dict[str, xr.Dataset]",
    until: int | None,
    period: "Period | None",
    baseline: "Period | None",
) -> None:
    """What can fail without the fit does so before it."""
    from bayes_oc.forcing.scenarios import title_of
    from bayes_oc.kriging.closed_form.pathways import pathway_of

    for span in filter(None, (None if forcings else period, baseline)):
        boc.series.select_period(data["natural"], span)
    for name, forcing in forcings.items():
        _, pathway = pathway_of(data, forcing, title_of(name, forcing), until)
        if period is not None:
            boc.series.select_period(pathway["doublings"], period)


def _by_year(result: "Kriging", level: float, baseline: "Period") -> Any:
    import pandas as pd

    parts = ("forced", "human", "natural")
    tables = {
        (x, part): getattr(result, part)(x).table(level, baseline)
        for x in result.regions
        for part in parts
    }
    return pd.concat(tables, names=["region", "part"])


def krige(
    context: typer.Context,
    runs: Annotated[
        str,
        typer.Argument(
            help="france, atlas, a table of model, region, year and temperature, "
            "or a folder of Atlas files."
        ),
    ],
    scenario: o.Scenario = None,
    region: o.Regions = None,
    observations: Annotated[
        list[str] | None,
        typer.Option(
            help="The globe's: hadcrut5 (default), igcc or a file. "
            "REGION=FILE for a region's, as a series or a grid; repeatable.",
            rich_help_panel=_OBSERVED,
        ),
    ] = None,
    method: Annotated[str, typer.Option(help="bayes, or kcc for the closed form.")] = "bayes",
    season: o.Season = None,
    area: o.Area = None,
    baseline: Annotated[
        str | None, typer.Option(help="What warming is measured from, such as 1850-1900.")
    ] = None,
    period: Annotated[
        str | None,
        typer.Option("--period", "--when", help="The years to report; by default the last 20."),
    ] = None,
    natural: Annotated[
        bool, typer.Option(help="Separate the response to IPCC AR6's natural forcing.")
    ] = True,
    families: o.Families = None,
    under: p.Under = None,
    until: p.Until = None,
    forcing: Annotated[
        str | None,
        typer.Option(
            help="What your own runs followed, for --under: a scenario or a table of forcing.",
            rich_help_panel="Pathways",
        ),
    ] = None,
    under_scenario: p.UnderScenario = None,
    under_model: p.UnderModel = None,
    under_variable: p.UnderVariable = None,
    under_where: p.UnderWhere = None,
    fill: p.Fill = None,
    zero: p.Zero = None,
    outline: Annotated[
        list[str] | None,
        typer.Option(
            help="REGION=FILE: GeoJSON or a shapefile, for gridded observations of that region.",
            rich_help_panel=_OBSERVED,
        ),
    ] = None,
    cells: Annotated[
        str | None,
        typer.Option(
            help="Count a grid's cells by their centre (default), or by their share inside.",
            rich_help_panel=_OBSERVED,
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            help="The column or variable of the regions' observations, or REGION=COLUMN.",
            rich_help_panel="Reading tables",
        ),
    ] = None,
    role: o.Roles = None,
    limits_level: o.LimitsLevel = None,
    units: o.Units = None,
    where: o.Where = None,
    sheet: o.Sheet = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    dates: o.Dates = None,
    level: o.Level = 0.9,
    executor: o.Executor = None,
    seed: o.Seed = None,
    draws: o.Draws = None,
    tune: o.Tune = None,
    chains: o.Chains = None,
    out: o.Out = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Project regional warming by kriging of whole series (Ribes et al. 2021)."""
    check_level(level)
    output = Output(context, as_json, out, force, _FILES)
    spans = o.period(period, "--period"), o.period(baseline, "--baseline")
    layout = o.given(sheet=sheet, decimal=decimal, encoding=encoding, dates=dates)
    sources = region_sources.sources_of(observations, region)
    files = [runs, *sources.values(), *(under or ())]
    taken = {name for source in files for name in p.usable(layout, source)}
    o.refuse("to any of these files", **{x: layout[x] for x in layout.keys() - taken})
    o.refuse("without --under", forcing=not under and forcing)
    forcings = p.read_under(
        under,
        until=until,
        under_scenario=under_scenario,
        under_model=under_model,
        under_variable=under_variable,
        under_where=under_where,
        fill=fill,
        zero=zero,
        **o.given(sheet=sheet, decimal=decimal, encoding=encoding),
    )
    reading = region_sources.Reading(
        column, role, limits_level, units, where, outline, cells, layout
    )
    seen = region_sources.observed(sources, season, reading)
    data = region_sources.regions(
        runs,
        scenario,
        region,
        seen,
        season=season,
        natural=natural,
        families=families,
        area=area,
        forcing=forcing,
        **p.usable(layout, runs),
    )
    _check_ahead(data.to_dataset(), forcings, until, *spans)
    if families is not None and method == "kcc":
        notify("--families has no effect on kcc, which takes the models as independent.")
    if method == "kcc":
        o.refuse("to the closed form", draws=draws, tune=tune, chains=chains, executor=executor)
    sampling = o.given(draws=draws, tune=tune, chains=chains)
    result = boc.krige(
        data, method, region or None, seed=seed, executor=o.executor(executor), **sampling
    )
    period_of_runs = spans[0]
    if period_of_runs is not None and period_of_runs[1] > result.last_year:
        notify(
            f"The runs end in {result.last_year}, so their own scenario's last 20 years are given."
        )
        period_of_runs = None
    findings = kriging_findings(result, level, period_of_runs, spans[1])
    if forcings:
        from bayes_oc.forcing.scenarios import title_of

        pathways = {name: result.under(x, title_of(name, x), until) for name, x in forcings.items()}
        _add_pathways(findings, result, pathways, level, *spans)
    gridded = [x for x in (*result.regions, *seen) if x in seen and "cells" in seen[x].encoding]
    if gridded:
        findings.figures["cells.png"] = (
            f"The cells of the observations of {gridded[0]}.",
            partial(boc.plots.plot_region_cells, seen[gridded[0]]),
        )
    if out is not None and runs == "atlas" and len(result.regions) > 1:
        if find_spec("regionmask"):
            findings.figures["map.png"] = (
                "Every region.",
                lambda: boc.plots.plot_region_map(result, period_of_runs, baseline=spans[1]),
            )
        else:
            notify("There is no map without the 'regions' extra of bayes_oc.")
    output.finish(findings)
