"""`bayes-oc project`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayes_oc as boc
from bayes_oc.cli import _inputs
from bayes_oc.cli import _options as o
from bayes_oc.cli._output import Findings, Output
from bayes_oc.cli._running import say
from bayes_oc.errors import InputError, check_level, notify
from bayes_oc.names import key

FILES = (
    "fit.nc projection.csv parameters.csv fair.csv projection.png exceedance.png ecs.png "
    "discrepancy.png"
)


def _probability(share: float) -> str:
    """Draws cannot show that anything is certain."""
    return "under 0.01" if share < 0.01 else "over 0.99" if share > 0.99 else f"{share:.2f}"


def projection_findings(projection: Any, level: float) -> Findings:
    year, warming, runs = projection.last_year, projection.warming(), projection.ensemble
    exceedance = {f"{x:.1f}": projection.exceedance(x) for x in (1.5, 2.0)}
    own_seed = projection.settings.real_world_seed
    period = (max(year - 19, int(runs["year"][0])), year)

    def comparison() -> Any:
        try:
            return boc.anomaly_method(runs["temperature"], projection.observations)
        except InputError as error:
            notify(f"The figures do not show the anomaly method. {error}")
            return None

    return Findings(
        [
            projection.sentence(level),
            f"The probability of more than 1.5 °C in {year} is {_probability(exceedance['1.5'])}, "
            f"and of more than 2 °C {_probability(exceedance['2.0'])}.",
            f"The mean over {period[0]}-{year} is {projection.warming(period).describe(level)}.",
            f"ECS is {projection.ecs.describe(level)}, and TCR {projection.tcr.describe(level)}.",
            repr(projection.diagnostics),
        ],
        {
            "warming": {"year": year, **warming.to_dict(level)},
            "period": {
                "first_year": period[0],
                "last_year": year,
                **projection.warming(period).to_dict(level),
            },
            "exceedance": exceedance,
            "ecs": projection.ecs.to_dict(level),
            "tcr": projection.tcr.to_dict(level),
            "diagnostics": projection.diagnostics.to_dict(),
            "level": level,
            "kappa": projection.kappa,
            "baseline": projection.baseline_words(),
            "models": runs["model"].values,
        },
        saved={"fit.nc": projection},
        tables={
            "projection.csv": lambda: projection.table(level),
            "parameters.csv": projection.parameter_table,
            "fair.csv": projection.to_fair,
        },
        figures={
            "projection.png": (
                "Warming, and the anomaly method on the same models.",
                lambda: projection.plot(level=level, comparison=comparison()),
            ),
            "exceedance.png": (
                "The probability of a year above 1.5 and 2 °C.",
                lambda: boc.plots.plot_exceedance(projection, comparison=comparison()),
            ),
            "ecs.png": ("Equilibrium climate sensitivity.", lambda: boc.plots.plot_ecs(projection)),
            "discrepancy.png": (
                "The forcing discrepancy that the models share.",
                lambda: boc.plots.plot_discrepancy(projection, level=level),
            ),
        },
        sources=[runs.attrs, projection.observations.attrs],
        seed=projection.seed if own_seed is None else own_seed,
    )


def _saved_fit(path: Path, ensemble: str | None, scenario: str | None, models: str | None) -> Any:
    """The saved ensemble, which must be the one that any other options describe."""
    fit = boc.load(path / "fit.nc" if path.is_dir() else path)
    if not isinstance(fit, boc.EnsembleFit):
        raise InputError(f"{path} holds a {type(fit).__name__}, not a fitted ensemble.")
    attrs, fitted = fit.ensemble.attrs, sorted(map(key, fit.ensemble["model"].values))
    wanted = o.names(models)
    if wanted == "all":
        wanted = _inputs.ensemble(
            ensemble or attrs.get("name"), scenario or attrs.get("scenario"), models, None
        )["model"].values
    checks = {
        "--ensemble": ensemble is None
        or key(Path(ensemble).resolve().name) in (key(attrs.get("name")), key(attrs.get("source"))),
        "--scenario": scenario is None or key(scenario) == key(attrs.get("scenario")),
        "--models": wanted is None or sorted(map(key, wanted)) == fitted,
    }
    for option, agrees in checks.items():
        if not agrees:
            raise InputError(
                f"{path} is a fit to {fit.description}, which is not what {option} asks for."
            )
    return fit


def project(
    context: typer.Context,
    ensemble: o.Ensemble = None,
    scenario: o.Scenario = None,
    observations: Annotated[
        str | None,
        typer.Option(help="hadcrut4 (default with cmip5), hadcrut5, synthetic, or a file."),
    ] = None,
    models: o.Models = None,
    forcing: o.Forcing = None,
    drift: Annotated[
        bool, typer.Option("--drift", help="Remove the piControl's trend from your own runs.")
    ] = False,
    kappa: o.Kappa = None,
    joint: Annotated[
        bool, typer.Option("--joint", help="Let the observations feed back on the ensemble.")
    ] = False,
    priors: o.PriorSet = None,
    fit: Annotated[
        Path | None, typer.Option(help="A saved fit.nc, so that the ensemble is not refitted.")
    ] = None,
    level: o.Level = 0.9,
    baseline: o.Baseline = None,
    last_year: o.LastYear = None,
    obs_sd: o.ObservedSd = None,
    column: Annotated[
        str | None,
        typer.Option(help="The column of observed values.", rich_help_panel="Observations"),
    ] = None,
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
    output = Output(context, as_json, out, force, FILES)
    sampling = o.given(
        draws=draws, tune=tune, chains=chains, target_accept=target_accept, sampler=sampler
    )
    reading = o.given(column=column, sheet=sheet, decimal=decimal, encoding=encoding)
    if fit is None:
        runs = _inputs.ensemble(ensemble, scenario, models, forcing, drift)
        observed = _inputs.observations(
            observations or _inputs.default_observations(runs),
            baseline,
            last_year,
            obs_sd,
            **reading,
        )
        model = boc.HierarchicalEBM(
            runs, observed, joint=joint, priors=priors, **o.given(kappa=kappa)
        )
        say(
            f"Fitting {runs.sizes['model']} models. The first fit on a machine also compiles, "
            "for about a minute."
        )
        projection = model.fit(seed, **o.sampling(**sampling))
    else:
        o.refuse("with --fit", forcing=forcing, drift=drift, joint=joint, priors=priors, **sampling)
        saved = _saved_fit(fit, ensemble, scenario, models)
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
            name = observations or _inputs.default_observations(saved.ensemble)
            observed = _inputs.observations(name, baseline, last_year, obs_sd, **reading)
        projection = saved.constrain(
            observed, getattr(saved, "kappa", 1.0) if kappa is None else kappa, seed
        )
    output.finish(projection_findings(projection, level))
