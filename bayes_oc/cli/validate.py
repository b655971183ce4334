"""`bayes-oc validate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayes_oc as boc
from bayes_oc.cli import _inputs
from bayes_oc.cli import _options as o
from bayes_oc.cli._output import Findings, Output, records
from bayes_oc.errors import InputError, check_level, unknown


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
        str | None, typer.Option(help="For a constraint: bayes (default) or bayes-hec.")
    ] = None,
    model_column: o.ModelColumn = None,
    ensemble: o.Ensemble = None,
    scenario: o.Scenario = None,
    models: o.Models = None,
    forcing: o.Forcing = None,
    kappa: o.Kappa = None,
    priors: o.PriorSet = None,
    last_year: Annotated[
        int | None,
        typer.Option(help="The last year of a held-out model that is seen; 2019 by default."),
    ] = None,
    hold_out: Annotated[
        str | None, typer.Option(help="Hold out only these models, separated by commas.")
    ] = None,
    level: o.Level = 0.9,
    executor: Annotated[
        str | None,
        typer.Option(help="A number of processes, 'serial', or a Dask scheduler's address."),
    ] = None,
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
        context, as_json, out, force, "validation.nc summary.csv scores.csv validation.png"
    )
    reading = o.given(sheet=sheet, decimal=decimal, encoding=encoding)
    model: Any
    if table is None:
        o.refuse(
            "without a table",
            x=x,
            y=y,
            obs=obs,
            obs_sd=obs_sd,
            method=method,
            model_column=model_column,
            **reading,
        )
        runs = _inputs.ensemble(ensemble, scenario, models, forcing)
        # Only the span of these observations matters: each held-out model takes their place.
        span = runs["doublings"].sel(year=slice(last_year or 2019)) * 0
        if not span.size:
            raise InputError(f"The runs start after {last_year or 2019}: set --last-year.")
        placeholder = span.to_dataset(name="temperature").assign(sd=span)
        model, source = (
            boc.HierarchicalEBM(runs, placeholder, priors=priors, **o.given(kappa=kappa)),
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
            priors=priors,
            last_year=last_year,
        )
        if method not in (None, "bayes", "bayes-hec"):
            raise unknown("method", method, ("bayes", "bayes-hec"))
        # The held-out model supplies the observation, so only its noise is needed.
        data = _inputs.constraint(
            table,
            x,
            y,
            obs or (obs_sd and [0.0] * len(obs_sd)),
            obs_sd,
            reading,
            model_column=model_column,
        )
        model, source = (
            (boc.HEC if method == "bayes-hec" else boc.ClimLoco)(data),
            data.to_dataset().attrs,
        )
    result = boc.cross_validate(
        model,
        models=None if o.names(hold_out) == "all" else o.names(hold_out),
        level=level,
        seed=seed,
        executor=int(executor) if executor and executor.isdecimal() else executor,
        store=store or (out and out / "folds"),
        **o.given(draws=draws, tune=tune, chains=chains, target_accept=target_accept),
    )
    figure = result.plot if table else lambda: boc.plots.plot_validation(result)
    values = {
        "level": level,
        "n_models": result.scores.sizes["model"],
        "scores": records(result.summary()),
    }
    output.finish(
        Findings(
            [str(result)],
            values | {"failures": result.failures, "unconverged": result.unconverged},
            result.summary(),
            saved={"validation.nc": result},
            tables={
                "summary.csv": result.summary,
                "scores.csv": lambda: result.scores.to_dataframe().dropna(subset="mean"),
            },
            figures={"validation.png": ("The held-out models against their predictions.", figure)},
            sources=[source],
            seed=result.settings.seed,
        )
    )
