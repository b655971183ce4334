"""`bayes-oc validate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayes_oc as boc
from bayes_oc.cli import flags as o
from bayes_oc.cli import region_sources, sources
from bayes_oc.cli.output import Output
from bayes_oc.errors import InputError, check_level, listed, notify
from bayes_oc.labelled.names import key
from bayes_oc.report.findings import Findings, records


def _other_runs(runs: Any, ensemble: str | None, scenario: str, forcing: Path | None) -> Any:
    """The same ensemble's runs in another scenario."""
    o.refuse("with --under, where each scenario has its standard forcing", forcing=forcing)
    name = ensemble or str(runs.attrs["name"])
    if name.lower() in ("cmip5", "cmip6", "synthetic"):
        found = sources.ensemble(name, scenario, "all", None)
    else:
        found = boc.read_ensemble(name, scenario, forcing=boc.datasets.forcing(scenario))
    if lacking := sorted(set(runs["model"].values) - set(found["model"].values)):
        notify(f"Not scored under {scenario}, which they did not run: {listed(lacking)}.")
    return found.isel(model=found["model"].isin(runs["model"]).values)


def _record(runs: Any, as_observed: bool, name: str | None, last_year: int | None) -> Any:
    """What each held-out model takes the place of: a real record, or only a span of years."""
    if as_observed:
        default = "synthetic" if runs.attrs.get("name") == "synthetic" else "hadcrut5"
        if (name or default).lower() == "synthetic":
            return boc.datasets.synthetic_observations().sel(year=slice(last_year))
        return sources.observations(name or default, None, last_year, None)
    o.refuse("without --as-observed", observations=name)
    span = runs["doublings"].sel(year=slice(last_year or 2019)) * 0
    if not span.size:
        raise InputError(f"The runs start after {last_year or 2019}: set --last-year.")
    return span.to_dataset(name="temperature").assign(sd=span)


def _add_global_findings(findings: Findings, result: Any) -> None:
    """Each scenario by itself, the other periods, and the sensitivities."""
    from bayes_oc.checks.figures import plot_scenario_coverage

    shown = ["n", "coverage", "coverage_lower", "coverage_upper", "rms_z", "crps", "width"]
    findings.table = result.periods.drop("all", level=0, errors="ignore")[shown].round(3)
    own = result.summary().xs("HierarchicalEBM", level="method")
    findings.sentences += [
        f"{name} is covered for {row['coverage']:.0%} (rms z {row['rms_error']:.2f})."
        for name, row in own.loc[["ECS", "TCR"]].iterrows()
    ]
    findings.values |= {
        "as_observed": result.settings.as_observed,
        "by_lead": records(result.by_lead),
    }
    findings.tables["by_lead.csv"] = lambda: result.by_lead
    findings.figures["coverage.png"] = (
        "Coverage by scenario and by lead time, and the CRPS of each method.",
        lambda: plot_scenario_coverage(result),
    )


def validate(
    context: typer.Context,
    table: Annotated[
        str | None,
        typer.Argument(
            help="A constraint, as for `constrain`. Without one, the energy balance model."
        ),
    ] = None,
    x: o.Predictors = None,
    y: o.Target = None,
    obs: o.Observations = None,
    obs_sd: o.ObservationSds = None,
    method: Annotated[
        str | None,
        typer.Option(
            help="bayes (default), bayes-hec or a closed form for a constraint; krige for regions."
        ),
    ] = None,
    model_column: o.ModelColumn = None,
    ensemble: o.Ensemble = None,
    scenario: o.Scenario = None,
    models: o.Models = None,
    forcing: o.Forcing = None,
    structure: o.Structure = None,
    families: o.Families = None,
    by: Annotated[str, typer.Option(help="Hold out each model, or each whole family.")] = "model",
    family: Annotated[
        str | None, typer.Option(help="For a constraint: the column of model families.")
    ] = None,
    under: Annotated[
        list[str] | None,
        typer.Option(
            help="Also predict the held-out models' runs in this scenario; repeat for more."
        ),
    ] = None,
    as_observed: Annotated[
        bool,
        typer.Option(
            "--as-observed",
            help="Give each held-out model the real record's years, baseline and errors.",
        ),
    ] = False,
    observations: Annotated[
        str | None, typer.Option(help="That record: hadcrut5 (default), hadcrut4, igcc or a file.")
    ] = None,
    region: o.Regions = None,
    season: o.Season = None,
    area: o.Area = None,
    kappa: o.Kappa = None,
    priors: o.PriorSet = None,
    last_year: Annotated[
        int | None,
        typer.Option(
            help="The last year seen: 2019, or with --as-observed or regions the record's last."
        ),
    ] = None,
    hold_out: Annotated[
        str | None,
        typer.Option(help="Hold out only these models or families, separated by commas."),
    ] = None,
    level: o.Level = 0.9,
    executor: o.Executor = None,
    store: Annotated[
        Path | None,
        typer.Option(help="Keeps finished folds, so that a rerun resumes; by default OUT/folds."),
    ] = None,
    sheet: o.Sheet = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    seed: o.Seed = None,
    draws: o.Draws = None,
    tune: o.Tune = None,
    chains: o.Chains = None,
    target_accept: o.TargetAccept = None,
    out: o.Out = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Test the intervals: each climate model in turn plays the real world."""
    check_level(level)
    output = Output(
        context,
        as_json,
        out,
        force,
        "validation.nc summary.csv periods.csv by_lead.csv scores.csv validation.png coverage.png",
    )
    reading = o.given(sheet=sheet, decimal=decimal, encoding=encoding)
    model: Any
    others: dict[str, Any] = {}
    regional = method == "krige" or (method is None and table in ("atlas", "france"))
    if not regional:
        o.refuse("without --method krige", region=region, season=season, area=area)
    if regional or table is not None:
        o.refuse(
            "to a table or to kriging", as_observed=as_observed or None, observations=observations
        )
    if regional:
        unused = {
            "ensemble": ensemble,
            "models": models,
            "forcing": forcing,
            "structure": structure,
        }
        o.refuse(
            "to kriging",
            x=x,
            y=y,
            obs=obs,
            obs_sd=obs_sd,
            kappa=kappa,
            priors=priors,
            model_column=model_column,
            family=family,
            **unused,
        )
        model, others = region_sources.validation_model(
            table,
            scenario,
            region,
            last_year,
            under,
            season=season,
            area=area,
            families=families,
            **reading,
        )
        source = model.data.to_dataset().attrs
    elif table is None:
        o.refuse(
            "without a table",
            x=x,
            y=y,
            obs=obs,
            obs_sd=obs_sd,
            method=method,
            family=family,
            model_column=model_column,
            **reading,
        )
        runs = sources.ensemble(ensemble, scenario, models, forcing)
        others = {name: _other_runs(runs, ensemble, name, forcing) for name in under or ()}
        # Periods carry the scenario's name as it is spelled here.
        runs = runs.assign_attrs(scenario=scenario or key(runs.attrs.get("scenario", "synthetic")))
        others = {name: x for name, x in others.items() if key(name) != key(runs.attrs["scenario"])}
        model, source = (
            boc.HierarchicalEBM(
                runs,
                _record(runs, as_observed, observations, last_year),
                priors=priors,
                families=sources.families(families),
                **o.given(kappa=kappa, structure=structure),
            ),
            runs.attrs,
        )
    else:
        o.refuse(
            "to a table",
            ensemble=ensemble,
            scenario=scenario,
            models=models,
            forcing=forcing,
            kappa=kappa,
            structure=structure,
            families=families,
            under=under,
            priors=priors,
            last_year=last_year,
        )
        # The held-out model supplies the observation, so only its noise is needed.
        data = sources.constraint(
            table,
            x,
            y,
            obs or (obs_sd and [0.0] * len(obs_sd)),
            obs_sd,
            reading,
            model_column=model_column,
            family=family,
        )
        kinds = {None: boc.ClimLoco, "bayes": boc.ClimLoco, "bayes-hec": boc.HEC}
        model = kinds[method](data) if method in kinds else boc.constrain(data, str(method))
        if method not in kinds and (executor or store):
            notify("--executor and --store have no effect on a closed form, which has no fits.")
        source = data.to_dataset().attrs
    result = boc.cross_validate(
        model,
        models=None if o.names(hold_out) == "all" else o.names(hold_out),
        by=by,
        under=others,
        as_observed=as_observed,
        level=level,
        seed=seed,
        executor=o.executor(executor),
        store=store or (out and out / "folds"),
        **o.given(draws=draws, tune=tune, chains=chains, target_accept=target_accept),
    )
    figure = result.plot if table else lambda: boc.plots.plot_validation(result)
    values = {
        "level": level,
        "n_models": result.scores.sizes["model"],
        "scores": records(result.summary()),
    }
    findings = Findings(
        [str(result)],
        values | {"by": by, "failures": result.failures, "unconverged": result.unconverged},
        result.periods if regional else result.summary(),
        saved={"validation.nc": result},
        tables={
            "summary.csv": result.summary,
            "scores.csv": lambda: result.scores.to_dataframe().dropna(subset="mean"),
        },
        figures={"validation.png": ("The held-out models against their predictions.", figure)},
        sources=[source],
        seed=result.settings.seed,
    )
    if table is None or regional:
        findings.values["periods"] = records(result.periods.drop("all", level=0, errors="ignore"))
        findings.values["pooled"] = records(result.periods.query("scenario == 'all'"))
        findings.tables["periods.csv"] = lambda: result.periods
    if table is None and not regional:
        _add_global_findings(findings, result)
    output.finish(findings)
