"""`bayes-oc krige`."""

from typing import Annotated

import typer
from typer import Option

import bayes_oc as boc
from bayes_oc.cli import flags as o
from bayes_oc.cli import region_sources
from bayes_oc.cli.groups import Group
from bayes_oc.cli.output import Output, OutputOptions
from bayes_oc.cli.pathway_options import PathwayOptions, read_under, usable
from bayes_oc.cli.reading_options import DatedLayout
from bayes_oc.errors import check_level, notify
from bayes_oc.report.kriging import FILES, add_cells, add_map, kriging_findings


class Runs(o.RegionOptions):
    scenario: o.Scenario = None
    families: o.Families = None
    forcing: Annotated[
        str | None,
        Option(help="What your own runs followed, for --under: a scenario or a table of forcing."),
    ] = None


class Record(Group):
    panel = "Observations"
    observations: Annotated[
        list[str] | None,
        Option(
            help="The globe's: hadcrut5 (default), igcc or a file. "
            "REGION=FILE for a region's, as a series or a grid; repeatable."
        ),
    ] = None


class Method(Group):
    panel = "Method"
    method: Annotated[str, Option(help="bayes, or kcc for the closed form.")] = "bayes"
    natural: Annotated[
        bool, Option(help="Separate the response to IPCC AR6's natural forcing.")
    ] = True
    executor: o.Executor = None


class Reported(Group):
    panel = "What to report"
    baseline: Annotated[
        str | None, Option(help="What warming is measured from, such as 1850-1900.")
    ] = None
    period: Annotated[
        str | None,
        Option("--period", "--when", help="The years to report; by default the last 20."),
    ] = None
    level: o.Level = 0.9


def krige(
    context: typer.Context,
    runs: Annotated[
        str,
        typer.Argument(
            help="france, atlas, a table of model, region, year and temperature, "
            "or a folder of Atlas files."
        ),
    ],
    chosen: Runs,
    record: Record,
    kriging: Method,
    reported: Reported,
    pathways: PathwayOptions,
    reading: region_sources.Reading,
    layout: DatedLayout,
    sampling: o.Sampling,
    destination: OutputOptions,
) -> None:
    """Project regional warming by kriging of whole series (Ribes et al. 2021)."""
    from bayes_oc.forcing.scenarios import title_of
    from bayes_oc.kriging.preflight import check_before_fit

    check_level(reported.level)
    output = Output(context, destination, FILES)
    period = o.period(reported.period, "--period")
    baseline = o.period(reported.baseline, "--baseline")
    sources = region_sources.sources_of(record.observations, chosen.region)
    files = [runs, *sources.values(), *(pathways.under or ())]
    taken = tuple(name for source in files for name in usable(layout.given(), source))
    o.refuse("to any of these files", **layout.given(without=taken))
    o.refuse("without --under", forcing=not pathways.under and chosen.forcing)
    forcings = read_under(pathways, layout.given(without=("dates",)))
    observed = region_sources.observed(sources, chosen.season, reading, layout.given())
    data = region_sources.regions(
        runs,
        chosen.scenario,
        chosen.region,
        observed,
        natural=kriging.natural,
        **chosen.given(without=("scenario", "region")),
        **usable(layout.given(), runs),
    )
    check_before_fit(data.to_dataset(), forcings, pathways.until, period, baseline)
    if kriging.method == "kcc":
        if chosen.families is not None:
            notify("--families has no effect on kcc, which takes the models as independent.")
        o.refuse("to the closed form", **sampling.keywords, executor=kriging.executor)
    result = boc.krige(
        data,
        kriging.method,
        chosen.region or None,
        seed=sampling.seed,
        executor=o.executor(kriging.executor),
        **sampling.keywords,
    )
    others = {
        name: result.under(forcing, title_of(name, forcing), pathways.until)
        for name, forcing in forcings.items()
    }
    findings = kriging_findings(result, reported.level, period, baseline, others)
    add_cells(findings, result, observed)
    if destination.out is not None and runs == "atlas" and len(result.regions) > 1:
        add_map(findings, result)
    output.finish(findings)
