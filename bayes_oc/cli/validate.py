"""`bayes-oc validate`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer
from typer import Option

import bayes_oc as boc
from bayes_oc.cli import extremes_sources, region_sources, sources
from bayes_oc.cli import flags as o
from bayes_oc.cli.constraint_options import ConstraintColumns, read_constraint
from bayes_oc.cli.groups import Group
from bayes_oc.cli.output import Output, OutputOptions
from bayes_oc.cli.reading_options import TableLayout
from bayes_oc.errors import check_level, notify
from bayes_oc.labelled.names import key
from bayes_oc.report.validation import FILES, validation_findings


class Folds(Group):
    panel = "Holding out"
    by: Annotated[str, Option(help="Hold out each model, or each whole family.")] = "model"
    hold_out: Annotated[
        str | None, Option(help="Hold out only these models or families, separated by commas.")
    ] = None
    executor: o.Executor = None
    store: Annotated[
        Path | None,
        Option(help="Keeps finished folds, so that a rerun resumes; by default OUT/folds."),
    ] = None


class HeldOutRuns(Group):
    """What is seen of a held-out model, and what is predicted."""

    panel = "Holding out"
    under: Annotated[
        list[str] | None,
        Option(help="Also predict the held-out models' runs in this scenario; repeat for more."),
    ] = None
    as_observed: Annotated[
        bool,
        Option(
            "--as-observed",
            help="Give each held-out model the real record's years, baseline and errors.",
        ),
    ] = False
    observations: Annotated[
        str | None, Option(help="That record: hadcrut5 (default), hadcrut4, igcc or a file.")
    ] = None
    last_year: Annotated[
        int | None,
        Option(
            help="The last year seen: 2019, or with --as-observed or regions the record's last."
        ),
    ] = None


class Subject(NamedTuple):
    """What is tested."""

    model: Any
    other_scenarios: dict[str, Any]
    source: dict[str, Any]


def _other_runs(runs: Any, ensemble: str | None, scenario: str, forcing: Path | None) -> Any:
    """The same ensemble's runs in another scenario."""
    from bayes_oc.checks.perfect_model_inputs import flag_unscored

    o.refuse("with --under, where each scenario has its standard forcing", forcing=forcing)
    name = ensemble or str(runs.attrs["name"])
    if name.lower() in ("cmip5", "cmip6", "synthetic"):
        found = sources.ensemble(name, scenario, "all", None)
    else:
        found = boc.read_ensemble(name, scenario, forcing=boc.datasets.forcing(scenario))
    flag_unscored(runs, found, scenario)
    return found.isel(model=found["model"].isin(runs["model"]).values)


def _record(runs: Any, as_observed: bool, name: str | None, last_year: int | None) -> Any:
    """What each held-out model takes the place of: a real record, or only a span of years."""
    from bayes_oc.checks.perfect_model_inputs import blank_record

    if as_observed:
        default = "synthetic" if runs.attrs.get("name") == "synthetic" else "hadcrut5"
        if (name or default).lower() == "synthetic":
            return boc.datasets.synthetic_observations().sel(year=slice(last_year))
        return sources.observations(name or default, None, last_year, None)
    o.refuse("without --as-observed", observations=name)
    return blank_record(runs, last_year or 2019)


def _energy_balance(
    chosen: o.EnsembleOptions, assumed: o.EnergyBalanceOptions, held: HeldOutRuns
) -> Subject:
    runs = sources.ensemble(chosen.ensemble, chosen.scenario, chosen.models, chosen.forcing)
    others = {x: _other_runs(runs, chosen.ensemble, x, chosen.forcing) for x in held.under or ()}
    # Periods carry the scenario's name as it is spelled here.
    scenario = chosen.scenario or key(runs.attrs.get("scenario", "synthetic"))
    runs = runs.assign_attrs(scenario=scenario)
    model = boc.HierarchicalEBM(
        runs,
        _record(runs, held.as_observed, held.observations, held.last_year),
        families=sources.families(chosen.families),
        **assumed.given(without=("heat", "free_aerosols")),
        **sources.real_world(assumed),
    )
    others = {name: x for name, x in others.items() if key(name) != key(scenario)}
    return Subject(model, others, runs.attrs)


def _constraint(
    table: str, method: str | None, columns: ConstraintColumns, layout: TableLayout, folds: Folds
) -> Subject:
    if columns.obs_sd and not columns.obs:
        # The held-out model supplies the observation, so only its noise is needed.
        columns = replace(columns, obs=[0.0] * len(columns.obs_sd))
    data = read_constraint(table, columns, layout.given())
    kinds = {None: boc.ClimLoco, "bayes": boc.ClimLoco, "bayes-hec": boc.HEC}
    model = kinds[method](data) if method in kinds else boc.constrain(data, str(method))
    if method not in kinds and (folds.executor or folds.store):
        notify("--executor and --store have no effect on a closed form, which has no fits.")
    return Subject(model, {}, data.to_dataset().attrs)


def validate(
    context: typer.Context,
    folds: Folds,
    held: HeldOutRuns,
    runs: o.EnsembleOptions,
    assumed: o.EnergyBalanceOptions,
    columns: ConstraintColumns,
    regions: o.RegionOptions,
    extreme: extremes_sources.Extreme,
    layout: TableLayout,
    sampling: o.Sampling,
    destination: OutputOptions,
    table: Annotated[
        str | None,
        typer.Argument(
            help="A constraint as for `constrain`, or runs as for `krige` or `extremes`. "
            "Without one, the energy balance model."
        ),
    ] = None,
    method: Annotated[
        str | None,
        Option(
            help="bayes (default), bayes-hec or a closed form for a constraint; krige for regions; "
            "extremes."
        ),
    ] = None,
    level: o.Level = 0.9,
) -> None:
    """Test the intervals: each climate model in turn plays the real world."""
    check_level(level)
    output = Output(context, destination, FILES)
    regional = method == "krige" or (method is None and table in ("atlas", "france"))
    of_extremes = method == "extremes" or (method is None and table == "paris")
    if not regional:
        o.refuse("without --method krige", **regions.given(without=("season",) * of_extremes))
    if not of_extremes:
        o.refuse("without --method extremes", **extreme.given())
    if regional or (table is not None and not of_extremes):
        o.refuse("to a table or to kriging", **held.given(without=("under", "last_year")))
    if regional:
        of_the_globe = runs.given(without=("scenario", "families")) | assumed.given()
        o.refuse("to kriging", **columns.given(), **of_the_globe)
        model, others = region_sources.validation_model(
            table,
            runs.scenario,
            regions.region,
            held.last_year,
            held.under,
            season=regions.season,
            area=regions.area,
            families=runs.families,
            **layout.given(),
        )
        subject = Subject(model, others, model.data.to_dataset().attrs)
    elif of_extremes:
        o.refuse("to extremes", **columns.given(), **runs.given(without=("families",)))
        o.refuse("to extremes", **held.given(without=("observations",)))
        o.refuse("to extremes", **assumed.given(without=("kappa",)))
        files = extremes_sources.Files(table, held.observations, families=runs.families)
        model = extremes_sources.validation_model(
            files, extreme, regions.season, assumed.kappa, layout.given()
        )
        subject = Subject(model, {}, model.data.runs.attrs)
    elif table is None:
        o.refuse("without a table", **columns.given(), method=method, **layout.given())
        subject = _energy_balance(runs, assumed, held)
    else:
        o.refuse("to a table", **runs.given(), **assumed.given(), **held.given())
        subject = _constraint(table, method, columns, layout, folds)
    held_out = o.names(folds.hold_out)
    result = boc.cross_validate(
        subject.model,
        models=None if held_out == "all" else held_out,
        by=folds.by,
        under=subject.other_scenarios,
        as_observed=held.as_observed,
        level=level,
        seed=sampling.seed,
        executor=o.executor(folds.executor),
        store=folds.store or (destination.out and destination.out / "folds"),
        **sampling.keywords,
    )
    findings = validation_findings(result)
    findings.sources.append(subject.source)
    output.finish(findings)
