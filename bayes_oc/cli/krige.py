"""`bayes-oc krige`."""

from importlib.util import find_spec
from typing import Annotated, Any

import typer

import bayes_oc as boc
from bayes_oc.cli import _inputs
from bayes_oc.cli import _options as o
from bayes_oc.cli._findings import Findings
from bayes_oc.cli._output import Output
from bayes_oc.errors import check_level, notify


def kriging_findings(
    result: Any, level: float, period: Any = None, baseline: Any = None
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


def _by_year(result: Any, level: float, baseline: Any) -> Any:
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
            "REGION=FILE for a region's; repeatable."
        ),
    ] = None,
    method: Annotated[str, typer.Option(help="bayes, or kcc for the closed form.")] = "bayes",
    season: Annotated[
        str | None, typer.Option(help="annual (default), DJF, MAM, JJA or SON.")
    ] = None,
    baseline: Annotated[
        str | None, typer.Option(help="What warming is measured from, such as 1850-1900.")
    ] = None,
    period: Annotated[
        str | None, typer.Option(help="The years to report; by default the last 20.")
    ] = None,
    natural: Annotated[
        bool, typer.Option(help="Separate the response to IPCC AR6's natural forcing.")
    ] = True,
    families: o.Families = None,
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
    output = Output(
        context, as_json, out, force, "kriging.nc regions.csv series.csv region.png map.png"
    )
    spans = o.period(period, "--period"), o.period(baseline, "--baseline")
    data = _inputs.regions(runs, scenario, region, observations, season, natural, families)
    for span in filter(None, spans):
        boc.series.select_period(data.to_dataset()["natural"], span)
    sampling = o.given(draws=draws, tune=tune, chains=chains)
    result = boc.krige(
        data, method, region or None, seed=seed, executor=o.executor(executor), **sampling
    )
    findings = kriging_findings(result, level, *spans)
    if out is not None and runs == "atlas" and len(result.regions) > 1:
        if find_spec("regionmask"):
            findings.figures["map.png"] = (
                "Every region.",
                lambda: boc.plots.plot_region_map(result, spans[0], baseline=spans[1]),
            )
        else:
            notify("There is no map without the 'regions' extra of bayes_oc.")
    output.finish(findings)
