"""`bayes-oc extremes`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import bayes_oc as boc
from bayes_oc.cli import flags as o
from bayes_oc.cli.extremes_sources import Extreme, Files, read_data
from bayes_oc.cli.groups import Group
from bayes_oc.cli.output import Output, OutputOptions
from bayes_oc.cli.pathway_options import PathwayOptions, read_under, usable
from bayes_oc.cli.reading_options import PANEL, DatedLayout, Where
from bayes_oc.cli.running import say
from bayes_oc.errors import InputError, check_level
from bayes_oc.report.extremes import FILES, PERIODS, extremes_findings


class Inputs(Group):
    panel = "Extremes"
    observations: Annotated[
        str | None, Option(help="A file of the place's annual extremes, or of its daily values.")
    ] = None
    warming: Annotated[
        str | None,
        Option(
            help="The real world's global temperature: hadcrut5, igcc or a file. By default the "
            "record's column `warming`, or else hadcrut5."
        ),
    ] = None
    season: Annotated[
        str | None, Option(help="For daily values, the months of a block, such as JJA or DJF.")
    ] = None
    families: o.Families = None
    kappa: Annotated[
        float | None,
        Option(
            help="How much further from the ensemble reality may be than a model; 1 by default."
        ),
    ] = None
    alone: Annotated[bool, Option("--alone", help="Fit the record without the runs.")] = False


class RecordColumns(Group):
    panel = PANEL
    column: Annotated[str | None, Option(help="The column or variable of observed values.")] = None
    units: Annotated[str | None, Option(help="Those of the observed values, such as degF.")] = None
    where: Where = None


class Questions(Group):
    panel = "What to report"
    return_period: Annotated[
        list[float] | None, Option(help="In years; repeat for more. By default 10 and 100.")
    ] = None
    warming_level: Annotated[
        list[float] | None,
        Option(help="In °C over 1850-1900; repeat for more. By default 0, today's, 2 and 3."),
    ] = None
    event: Annotated[int | None, Option(help="The year of an event to attribute.")] = None
    event_value: Annotated[
        float | None, Option(help="The event's size, if it is not the record's value in that year.")
    ] = None
    leave_out_event: Annotated[
        bool, Option("--leave-out-event", help="Fit the record without the event's year.")
    ] = False
    level: o.Level = 0.9


class Future(PathwayOptions):
    year: Annotated[
        list[int] | None,
        Option(help="Also give the levels in this year, from a projection; repeat for more."),
    ] = None
    projection: Annotated[
        Path | None,
        Option(help="A fit.nc of `project`. By default the ready-made fit, given HadCRUT5."),
    ] = None


def _pathways(future: Future, layout: dict[str, Any], seed: int) -> dict[str, Any]:
    """The projections of global warming for `--year`, by name."""
    if not future.year:
        o.refuse("without --year", **future.given())
        return {}
    reading = PathwayOptions(**future.given(without=("year", "projection")))
    forcings = read_under(reading, layout)
    if (path := future.projection) is None:
        say("Projecting global warming from the ready-made fit and HadCRUT5.")
        projection: Any = boc.datasets.cmip6_fit().constrain(boc.datasets.hadcrut5(), seed=seed)
    else:
        projection = boc.load(path / "fit.nc" if path.is_dir() else path)
    if not isinstance(projection, boc.Projection):
        raise InputError(f"{path} holds a {type(projection).__name__}, not a global projection.")
    found = {projection.scenario: projection}
    if forcings:
        found = dict(projection.under_each(forcings, future.until))
    for pathway in found.values():
        for year in future.year:
            pathway.warming(year)  # A year that it lacks is refused before the fit.
    return found


def extremes(
    context: typer.Context,
    inputs: Inputs,
    extreme: Extreme,
    asked: Questions,
    future: Future,
    columns: RecordColumns,
    layout: DatedLayout,
    sampling: o.Sampling,
    destination: OutputOptions,
    runs: Annotated[
        str | None,
        typer.Argument(
            help="paris, synthetic, or a table of model, member, scenario, year, value and "
            "warming. Without one, the record is fitted alone."
        ),
    ] = None,
) -> None:
    """Return levels of heat, cold or rain at any warming, and the attribution of an event."""
    from bayes_oc.core.options import resolve_seed
    from bayes_oc.extremes.preflight import check_before_fit

    check_level(asked.level)
    output, seed = Output(context, destination, FILES), resolve_seed(sampling.seed)
    if asked.event is None:
        o.refuse("without --event", leave_out_event=asked.leave_out_event)
    reading = columns.given() | o.given(where=o.pairs(columns.where, "--where"))
    files = Files(runs, inputs.observations, inputs.warming, inputs.families, reading)
    for_pathways = tuple(x for path in future.under or () for x in usable(layout.given(), path))
    for_data = layout.given(without=for_pathways) | usable(layout.given(), inputs.observations)
    data = read_data(files, extreme, inputs.season, for_data | usable(layout.given(), runs))
    if not len(data.years):
        raise InputError(f"{runs} has only climate models: give the record with --observations.")
    if not data.models:
        o.refuse("without runs", alone=inputs.alone)
    model = boc.ExtremesModel(
        data.without_runs() if inputs.alone else data,
        leave_out=asked.event if asked.leave_out_event else None,
        **o.given(form=extreme.form, kappa=inputs.kappa),
    )
    periods = list(dict.fromkeys(asked.return_period or PERIODS))
    levels = list(dict.fromkeys(asked.warming_level or ()))
    check_before_fit(model.data, periods, levels, asked.event, asked.event_value)
    pathways = _pathways(future, layout.given(without=("dates",)), seed)

    fit = model.fit(seed, **sampling.keywords)
    has_event = asked.event is not None or asked.event_value is not None
    findings = extremes_findings(
        fit,
        asked.level,
        periods,
        event=fit.attribute(asked.event, value=asked.event_value) if has_event else None,
        pathways=pathways,
        years=list(dict.fromkeys(future.year or ())),
        **o.given(warming=levels or None),
    )
    output.finish(findings)
