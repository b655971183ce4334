"""`bayes-oc project`."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer

import bayes_oc as boc
from bayes_oc.cli import flags as o
from bayes_oc.cli import pathway_options as p
from bayes_oc.cli import sources
from bayes_oc.cli.evidence_option import Evidence, read_evidence
from bayes_oc.cli.output import Output
from bayes_oc.cli.running import say
from bayes_oc.errors import InputError, check_level, notify
from bayes_oc.labelled.names import key
from bayes_oc.report.projection import FILES, add_check, projection_findings


def _saved_fit(
    name: str,
    ensemble: str | None,
    scenario: str | None,
    models: str | None,
    structure: str | None,
) -> Any:
    """The saved ensemble, which must be the one that any other options describe."""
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


def _check_ahead(
    ensemble: Any,
    observations: Any,
    forcings: dict[str, Any],
    until: int | None,
    hindcast: int | None,
) -> None:
    """Refuse what would fail after the fit, before it."""
    from bayes_oc.ebm.data import check_observations
    from bayes_oc.ebm.results.real_checks import check_hindcast_year
    from bayes_oc.forcing.joining import joined_pathway
    from bayes_oc.forcing.scenarios import title_of

    observations = check_observations(observations, ensemble["year"].values)
    for name, forcing in forcings.items():
        joined_pathway(
            ensemble, int(observations["year"][-1]), forcing, title_of(name, forcing), until
        )
    if hindcast is not None:
        check_hindcast_year(observations, hindcast)


def _leave_advice_to_the_result(context: typer.Context) -> None:
    """It ends with the advice on the paper's structure, which is to be said only once."""
    log = logging.getLogger("bayes_oc.advice")
    log.disabled = True
    context.call_on_close(lambda: setattr(log, "disabled", False))


def project(
    context: typer.Context,
    ensemble: o.Ensemble = None,
    scenario: o.Scenario = None,
    observations: Annotated[
        str | None,
        typer.Option(help="hadcrut4 (default with cmip5), hadcrut5, igcc, synthetic, or a file."),
    ] = None,
    models: o.Models = None,
    forcing: o.Forcing = None,
    structure: o.Structure = None,
    families: o.Families = None,
    under: p.Under = None,
    until: p.Until = None,
    under_scenario: p.UnderScenario = None,
    under_model: p.UnderModel = None,
    under_variable: p.UnderVariable = None,
    under_where: p.UnderWhere = None,
    fill: p.Fill = None,
    zero: p.Zero = None,
    hindcast: Annotated[
        int | None, typer.Option(help="Test the projection from observations up to this year.")
    ] = None,
    heat_uptake: Annotated[
        bool, typer.Option("--heat-uptake", help="Test it against the observed heat uptake.")
    ] = False,
    drift: Annotated[
        bool, typer.Option("--drift", help="Remove the piControl's trend from your own runs.")
    ] = False,
    member: Annotated[
        list[str] | None,
        typer.Option(help="MODEL=MEMBER picks one of your own runs; repeat for more."),
    ] = None,
    branch_year: Annotated[
        list[str] | None,
        typer.Option(help="For --drift, MODEL/EXPERIMENT=YEAR: where a run left its piControl."),
    ] = None,
    kappa: o.Kappa = None,
    air_ratio: Annotated[
        float | None,
        typer.Option(
            min=0.5,
            max=2,
            help="Warming of the air over that of the record: 1 if the record is of air.",
        ),
    ] = None,
    joint: Annotated[
        bool, typer.Option("--joint", help="Let the observations feed back on the ensemble.")
    ] = False,
    priors: o.PriorSet = None,
    fit: Annotated[
        str | None,
        typer.Option(
            help="cmip6 for the ready-made fit, or a saved fit.nc, so that no ensemble is fitted."
        ),
    ] = None,
    evidence: Evidence = None,
    level: o.Level = 0.9,
    baseline: o.Baseline = None,
    last_year: o.LastYear = None,
    obs_sd: o.ObservedSd = None,
    column: o.Column = None,
    role: o.Roles = None,
    limits_level: o.LimitsLevel = None,
    units: o.Units = None,
    where: o.Where = None,
    sheet: o.Sheet = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    seed: o.Seed = None,
    draws: o.Draws = None,
    tune: o.Tune = None,
    chains: o.Chains = None,
    target_accept: o.TargetAccept = None,
    sampler: o.Sampler = None,
    out: o.Out = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Project warming from an ensemble and observations (Sansom et al. 2021)."""
    check_level(level)
    _leave_advice_to_the_result(context)
    output = Output(context, as_json, out, force, FILES)
    sampling = o.given(
        draws=draws, tune=tune, chains=chains, target_accept=target_accept, sampler=sampler
    )
    layout = o.given(sheet=sheet, decimal=decimal, encoding=encoding)
    reading = o.given(column=column, units=units) | p.for_observations(layout, observations, under)
    reading |= o.given(
        roles=o.pairs(role, "--role"), level=limits_level, where=o.pairs(where, "--where")
    )
    own = o.given(members=o.pairs(member, "--member"), branch_years=_branch_years(branch_year))
    forcings = p.read_under(
        under,
        until=until,
        under_scenario=under_scenario,
        under_model=under_model,
        under_variable=under_variable,
        under_where=under_where,
        fill=fill,
        zero=zero,
        **layout,
    )
    other = read_evidence(evidence)
    heat = boc.datasets.igcc_heat() if heat_uptake else None
    if fit is None:
        runs = sources.ensemble(ensemble, scenario, models, forcing, drift, **own)
        observed = sources.observations(
            observations or sources.default_observations(runs),
            baseline,
            last_year,
            obs_sd,
            **reading,
        )
        model = boc.HierarchicalEBM(
            runs,
            observed,
            joint=joint,
            evidence=other,
            priors=priors,
            families=sources.families(families),
            **o.given(kappa=kappa, structure=structure),
        )
        if joint:
            o.refuse("with --joint", hindcast=hindcast, air_ratio=air_ratio)
        if structure != "extended":
            o.refuse("to the paper's structure", air_ratio=air_ratio)
        _check_ahead(model.ensemble, model.observations, forcings, until, hindcast)
        say(f"Fitting {runs.sizes['model']} models.")
        projection = model.fit(seed, **sampling)
        if air_ratio is not None:
            projection = projection.constrain(
                observed, projection.kappa, air_ratio=air_ratio, evidence=other
            )
    else:
        o.refuse(
            "with --fit",
            member=member,
            branch_year=branch_year,
            families=families,
            forcing=forcing,
            drift=drift,
            joint=joint,
            priors=priors,
            **sampling,
        )
        saved = _saved_fit(fit, ensemble, scenario, models, structure)
        if observations is None and isinstance(saved, boc.Projection):
            o.refuse(
                "without --observations",
                baseline=baseline,
                last_year=last_year,
                obs_sd=obs_sd,
                **reading,
            )
            observed = saved.observations
        else:
            name = observations or sources.default_observations(saved.ensemble)
            observed = sources.observations(name, baseline, last_year, obs_sd, **reading)
        _check_ahead(saved.ensemble, observed, forcings, until, hindcast)
        unchanged = not other and all(x is None for x in (observations, kappa, seed, air_ratio))
        if unchanged and _serves_pathways(saved):
            projection = saved
        else:
            if "pathway" in saved.groups:
                notify(
                    f"{fit} was saved under {saved.scenario}. To follow that again, give --under."
                )
            seed = saved.settings.real_world_seed if seed is None else seed
            kappa = getattr(saved, "kappa", 1.0) if kappa is None else kappa
            other = other or getattr(saved, "evidence", {})
            projection = saved.constrain(observed, kappa, seed, air_ratio=air_ratio, evidence=other)
    pathways = projection.under_each(forcings, until) if forcings else None
    findings = projection_findings(projection, level, pathways)
    if hindcast is not None:
        add_check(findings, "hindcast", boc.hindcast(projection, hindcast, level))
    if heat is not None:
        add_check(findings, "heat_uptake", boc.check_heat_uptake(projection, heat, level))
        findings.sources.append(heat.attrs)
    output.finish(findings)
