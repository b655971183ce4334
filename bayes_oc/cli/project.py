"""`bayes-oc project`."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import bayes_oc as boc
from bayes_oc.cli import flags as o
from bayes_oc.cli import sources
from bayes_oc.cli.evidence_option import Evidence, read_evidence
from bayes_oc.cli.groups import Group
from bayes_oc.cli.output import Output, OutputOptions
from bayes_oc.cli.pathway_options import PathwayOptions, for_observations, read_under
from bayes_oc.cli.reading_options import SeriesColumns, TableLayout
from bayes_oc.cli.running import say
from bayes_oc.cli.sensitivity import Sensitivity, add_to_projection
from bayes_oc.errors import InputError, check_level, notify
from bayes_oc.labelled.names import key
from bayes_oc.report.projection import FILES, projection_findings
from bayes_oc.report.sensitivity import FILES as STUDY_FILES


class Runs(o.EnsembleOptions):
    fit: Annotated[
        str | None,
        Option(
            help="cmip6 for the ready-made fit, or a saved fit.nc, so that no ensemble is fitted."
        ),
    ] = None
    drift: Annotated[
        bool, Option("--drift", help="Remove the piControl's trend from your own runs.")
    ] = False
    member: Annotated[
        list[str] | None, Option(help="MODEL=MEMBER picks one of your own runs; repeat for more.")
    ] = None
    branch_year: Annotated[
        list[str] | None,
        Option(help="For --drift, MODEL/EXPERIMENT=YEAR: where a run left its piControl."),
    ] = None


class Record(Group):
    panel = "Observations"
    observations: Annotated[
        str | None,
        Option(help="hadcrut4 (default with cmip5), hadcrut5, igcc, synthetic, or a file."),
    ] = None
    baseline: Annotated[
        str | None, Option(help="The observations' baseline, such as 1850-1900.")
    ] = None
    last_year: o.LastYear = None
    obs_sd: Annotated[
        float | None, Option(help="A year's error in °C, in place of the file's.")
    ] = None
    anchor: Annotated[
        str | None,
        Option(help="For a file that starts late: take its level from hadcrut5, igcc or a file."),
    ] = None
    obs_area: Annotated[
        str | None, Option(help="What the file covers: global, if its title suggests otherwise.")
    ] = None
    obs_measure: Annotated[
        str | None,
        Option(help="air, as a reanalysis is; or blend (the default), with the sea's surface."),
    ] = None

    def read(self, ensemble: Any, reading: dict[str, Any]) -> Any:
        name = self.observations or sources.default_observations(ensemble)
        stated = o.given(anchor=self.anchor, area=self.obs_area, measure=self.obs_measure)
        return sources.observations(
            name, self.baseline, self.last_year, self.obs_sd, **stated, **reading
        )


class Assumptions(o.EnergyBalanceOptions):
    air_ratio: Annotated[
        float | None,
        Option(
            min=0.5,
            max=2,
            metavar="<float>",
            help="Warming of the air over that of the record: 1 if the record is of air.",
        ),
    ] = None
    joint: Annotated[
        bool, Option("--joint", help="Let the observations feed back on the ensemble.")
    ] = False
    evidence: Evidence = None


class Checks(Group):
    panel = "Checks"
    hindcast: Annotated[
        int | None, Option(help="Test the projection from observations up to this year.")
    ] = None
    replicas: Annotated[
        bool, Option("--replicas", help="Test the record against the model's replicas of it.")
    ] = False
    heat_uptake: Annotated[
        bool, Option("--heat-uptake", help="Test it against the observed heat uptake.")
    ] = False
    sensitivity: Sensitivity = False


def _saved_fit(name: str, runs: Runs, structure: str | None) -> Any:
    """The saved ensemble, which must be the one that any other options describe."""
    ensemble, scenario, models = runs.ensemble, runs.scenario, runs.models
    if name.lower() == "cmip6":
        fit: Any = boc.datasets.cmip6_fit()
    else:
        fit = boc.load(Path(name, "fit.nc") if Path(name).is_dir() else name)
    if not isinstance(fit, boc.EnsembleFit):
        raise InputError(f"{name} holds a {type(fit).__name__}, not a fitted ensemble.")
    attrs, fitted = fit.ensemble.attrs, sorted(map(key, fit.ensemble["model"].values))
    wanted = o.names(models)
    if wanted == "all":
        wanted = sources.ensemble(
            ensemble or attrs.get("name"), scenario or attrs.get("scenario"), models, None
        )["model"].values
    checks = {
        "--ensemble": ensemble is None
        or key(Path(ensemble).resolve().name) in (key(attrs.get("name")), key(attrs.get("source"))),
        "--scenario": scenario is None or key(scenario) == key(attrs.get("scenario")),
        "--structure": structure in (None, fit.settings.options.structure),
        "--models": wanted is None or sorted(map(key, wanted)) == fitted,
    }
    for option, agrees in checks.items():
        if not agrees:
            raise InputError(
                f"{name} is a fit to {fit.description}, which is not what {option} asks for."
            )
    return fit


def _serves_pathways(saved: Any) -> bool:
    """Format 1 must be constrained again first."""
    return isinstance(saved, boc.Projection) and saved.idata.attrs["bayes_oc_format"] > 1


def _branch_years(given: list[str] | None) -> dict[str, int] | None:
    try:
        return {
            run: int(year) for run, year in (o.pairs(given, "--branch-year") or {}).items()
        } or None
    except ValueError:
        raise InputError(f"--branch-year is like CESM2/abrupt-4xCO2=501; got {given}.") from None


def _leave_advice_to_the_result(context: typer.Context) -> None:
    """It ends with the advice on the paper's structure, which is to be said only once."""
    log = logging.getLogger("bayes_oc.advice")
    log.disabled = True
    context.call_on_close(lambda: setattr(log, "disabled", False))


def _new_model(runs: Runs, record: Record, reading: dict[str, Any], assumed: Assumptions) -> Any:
    own = o.given(
        members=o.pairs(runs.member, "--member"), branch_years=_branch_years(runs.branch_year)
    )
    evidence = read_evidence(assumed.evidence)
    ensemble = sources.ensemble(
        runs.ensemble, runs.scenario, runs.models, runs.forcing, runs.drift, **own
    )
    model = boc.HierarchicalEBM(
        ensemble,
        record.read(ensemble, reading),
        joint=assumed.joint,
        evidence=evidence,
        priors=assumed.priors,
        families=sources.families(runs.families),
        **o.given(kappa=assumed.kappa, structure=assumed.structure),
        **sources.real_world(assumed),
    )
    if assumed.joint:
        o.refuse("with --joint", air_ratio=assumed.air_ratio)
    if assumed.structure != "extended":
        o.refuse("to the paper's structure", air_ratio=assumed.air_ratio)
    return model


def _fitted(model: Any, assumed: Assumptions, sampling: o.Sampling) -> Any:
    say(f"Fitting {model.ensemble.sizes['model']} models.")
    projection = model.fit(sampling.seed, **sampling.keywords)
    if assumed.air_ratio is None:
        return projection
    return projection.constrain(
        projection.observations,
        projection.kappa,
        air_ratio=assumed.air_ratio,
        evidence=projection.evidence,
        **sources.real_world(assumed),
    )


def _record_for(saved: Any, record: Record, reading: dict[str, Any]) -> Any:
    """The observations that were asked for, or else those of a saved projection."""
    if record.observations is None and isinstance(saved, boc.Projection):
        o.refuse("without --observations", **record.given(), **reading)
        return saved.observations
    return record.read(saved.ensemble, reading)


def _constrained_again(
    name: str, saved: Any, observed: Any, assumed: Assumptions, sampling: o.Sampling
) -> Any:
    """What is not given stays as it was saved."""
    if "pathway" in saved.groups:
        notify(f"{name} was saved under {saved.scenario}. To follow that again, give --under.")
    kept = {
        x: saved.groups[f"input_{x}"] for x in ("heat", "aerosols") if f"input_{x}" in saved.groups
    }
    return saved.constrain(
        observed,
        getattr(saved, "kappa", 1.0) if assumed.kappa is None else assumed.kappa,
        saved.settings.real_world_seed if sampling.seed is None else sampling.seed,
        air_ratio=assumed.air_ratio,
        evidence=read_evidence(assumed.evidence) or getattr(saved, "evidence", {}),
        **kept | sources.real_world(assumed) | sampling.keywords,
    )


def project(
    context: typer.Context,
    runs: Runs,
    record: Record,
    assumed: Assumptions,
    pathways: PathwayOptions,
    checks: Checks,
    columns: SeriesColumns,
    layout: TableLayout,
    sampling: o.Sampling,
    destination: OutputOptions,
    level: o.Level = 0.9,
) -> None:
    """Project warming from an ensemble and observations (Sansom et al. 2021).

    Example: bayes-oc project --fit cmip6 --under ssp126 --seed 1 --out run
    """
    from bayes_oc.ebm.preflight import check_before_fit

    check_level(level)
    _leave_advice_to_the_result(context)
    output = Output(context, destination, f"{FILES} {STUDY_FILES}")
    reading = columns.keywords() | for_observations(
        layout.given(), record.observations, pathways.under
    )
    forcings = read_under(pathways, layout.given())
    heat = boc.datasets.igcc_heat() if checks.heat_uptake else None
    planned = forcings, pathways.until, checks.hindcast
    if runs.fit is None:
        model = _new_model(runs, record, reading, assumed)
        if assumed.joint:
            o.refuse("with --joint", hindcast=checks.hindcast)
        check_before_fit(model.ensemble, model.observations, *planned)
        projection = _fitted(model, assumed, sampling)
    else:
        of_a_new_fit = runs.given(without=("fit", "ensemble", "scenario", "models"))
        of_a_new_fit |= {"joint": assumed.joint, "priors": assumed.priors}
        o.refuse("with --fit", **of_a_new_fit)
        projection = _saved_fit(runs.fit, runs, assumed.structure)
        if "pathway" in projection.groups:
            o.refuse("to a fit that was saved under a pathway", sensitivity=checks.sensitivity)
        observed = _record_for(projection, record, reading)
        check_before_fit(projection.ensemble, observed, *planned)
        changed = record.given() | assumed.given(without=("structure",)) | sampling.given()
        if changed or not _serves_pathways(projection):
            projection = _constrained_again(runs.fit, projection, observed, assumed, sampling)
    findings = projection_findings(
        projection,
        level,
        projection.under_each(forcings, pathways.until) if forcings else None,
        None if checks.hindcast is None else boc.hindcast(projection, checks.hindcast, level),
        None if heat is None else boc.check_heat_uptake(projection, heat, level),
        boc.check_replicas(projection, level=level) if checks.replicas else None,
    )
    if heat is not None:
        findings.sources.append(heat.attrs)
    if checks.sensitivity:
        add_to_projection(findings, projection, forcings, pathways.until, level)
    output.finish(findings)
