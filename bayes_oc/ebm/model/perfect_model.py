"""One fold of the perfect-model test (Sansom et al., section 3.6), with its peers."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.options import derive_seed, stream
from bayes_oc.ebm import closed_form, physics
from bayes_oc.ebm.closed_form import anomaly_method
from bayes_oc.ebm.model.abrupt import AbruptEBM
from bayes_oc.ebm.results import record
from bayes_oc.ebm.results.projection import Projection, constrained
from bayes_oc.errors import InputError
from bayes_oc.inference.diagnostics import Diagnostics, diagnose
from bayes_oc.inference.fit import stacked
from bayes_oc.inference.folds import Fold, Prediction

_LAST_OBSERVED_YEAR = 2019
_PERIOD_YEARS, _FEWEST_YEARS = 20, 10
# Scores are means over many models, so each needs far fewer draws than a quoted interval does.
_SHORT = {"draws": 300, "tune": 100, "chains": 2, "retries": 0}


def _perfect_record(temperature: xr.DataArray, like: xr.Dataset | None) -> xr.Dataset:
    last = _LAST_OBSERVED_YEAR if like is None else int(like["year"][-1])
    first, end = temperature["year"].values[[0, -1]]
    if not first < last < end:
        raise InputError(f"The runs must start before {last} and end after it; give observations.")
    past = temperature.sel(year=slice(last))
    return xr.Dataset({"temperature": past, "sd": xr.zeros_like(past)})


def _records(model: Any, names: list[str], as_observed: bool, seed: int) -> dict[str, xr.Dataset]:
    """What is seen of each held-out model."""
    runs = {x: model.ensemble["temperature"].sel(model=x, drop=True) for x in names}
    if not as_observed:
        return {name: _perfect_record(run, model.observations) for name, run in runs.items()}
    # The test's errors stay the same whatever the model on trial believes of them.
    return {
        name: record.as_observed(run, model.observations, physics.AIR_RATIO, stream(seed, name))
        for name, run in runs.items()
    }


def hold_out(
    model: Any,
    names: list[str],
    seed: int,
    under: Mapping[str, xr.Dataset] | None = None,
    as_observed: bool = False,
    **options: Any,
) -> Fold:
    """`model` is a `HierarchicalEBM`. `under` has the same models' runs in other scenarios."""
    ensemble, records = model.ensemble, _records(model, names, as_observed, seed)
    # Replacing the ensemble also has the slow error's size learned again, without these models.
    trained = model.replace(ensemble=ensemble.drop_sel(model=names))
    if not as_observed and "air_ratio" in trained.priors:
        trained = trained.replace(priors=trained.priors | {"air_ratio": record.ratio_prior(1.0)})
    options = options if "draws" in options else _SHORT | options
    if not model.joint:
        fit = trained.replace(observations=None, kappa=1.0).fit(seed, **options)

    fitted = str(ensemble.attrs.get("scenario", "the fitted scenario"))
    predictions: list[Prediction] = []
    unconstrained: dict[str, xr.Dataset] = {}
    tables, divergences = [], 0
    for name, seen in records.items():
        own_seed = derive_seed(seed, name)
        if model.joint:
            projection = trained.replace(observations=seen).fit(seed, **options)
        else:
            projection = constrained(fit, seen, model.kappa, own_seed)
        for scenario, runs in ({fitted: ensemble} | dict(under or {})).items():
            if name not in runs["model"]:
                continue
            path = projection if runs is ensemble else projection.under(runs, scenario)
            if scenario not in unconstrained or model.joint:
                unconstrained[scenario] = path.new_model(seed)
            new = unconstrained[scenario]
            if runs is ensemble:
                predictions += _by_year(path, new, ensemble, name, own_seed)
            predictions += _by_period(path, new, runs, scenario, name, names, own_seed)
        scored = {f"{x} of {name}": draws for x, draws in projection.quantities().items()}
        tables.append(diagnose(scored, key=False))
        divergences = max(divergences, projection.diagnostics.divergences)
    return Fold(predictions, Diagnostics(pd.concat(tables), divergences))


def _by_year(
    projection: Projection, new: xr.Dataset, ensemble: xr.Dataset, name: str, seed: int
) -> Iterator[Prediction]:
    """Each future year's temperature and flux, and ECS and TCR."""
    held, seen = ensemble.sel(model=name, drop=True), projection.observations
    held = held.assign(temperature=record.on_baseline(held["temperature"], seen))
    own, count = projection.group("predictions"), new["ecs"].size
    future = ensemble["year"].values > int(seen["year"][-1])
    anomalies = anomaly_method(
        projection.ensemble["temperature"], seen, closed_form.reference(seen)
    )
    abrupt = AbruptEBM(ensemble, name).maximum_likelihood()
    alone = abrupt.predict(count, derive_seed(seed, "alone"))
    series = {
        ("temperature", "HierarchicalEBM"): stacked(own["warming"]),
        ("temperature", "unconstrained"): stacked(record.on_baseline(new["warming"], seen)),
        ("temperature", "anomaly method"): np.asarray(anomalies.draws(count, seed)).T,
        ("temperature", "abrupt-4xCO2 alone"): record.on_baseline(
            alone["temperature"], seen
        ).values,
        ("flux", "HierarchicalEBM"): stacked(own["flux"]),
        ("flux", "abrupt-4xCO2 alone"): alone["flux"].values,
    }
    for (quantity, method), draws in series.items():
        yield Prediction(name, quantity, method, held[quantity][future], draws[:, future])
    # The model's own sensitivities are those of its abrupt-4xCO2 run, which has not been seen.
    log_phi = np.log(
        [abrupt.parameters[x] for x in physics.PARAMETERS[: physics.ABRUPT_PARAMETERS]]
    )
    for quantity, of in (("ECS", physics.ecs), ("TCR", physics.tcr)):
        truth, real = float(of(log_phi)), stacked(projection.posterior["real_log_phi"])
        yield Prediction(name, quantity, "HierarchicalEBM", truth, of(real))
        yield Prediction(name, quantity, "unconstrained", truth, of(stacked(new["log_phi"])))


def _periods(last_seen: int, end: int) -> Iterator[tuple[int, int]]:
    """The unseen years of each 20, counted back from the end."""
    for last in range(end, last_seen, -_PERIOD_YEARS):
        if last == end or last - last_seen >= _FEWEST_YEARS:
            yield max(last - _PERIOD_YEARS, last_seen) + 1, last


def _by_period(
    path: Projection,
    new: xr.Dataset,
    runs: xr.Dataset,
    scenario: str,
    name: str,
    held: list[str],
    seed: int,
) -> Iterator[Prediction]:
    """The mean of each period, over the years of it that the model ran."""
    seen = path.observations
    temperature = record.on_baseline(runs["temperature"], seen)
    others = temperature.drop_sel(model=held, errors="ignore")
    paths = {
        "HierarchicalEBM": path.trajectories(),
        "unconstrained": record.on_baseline(new["warming"], seen),
    }
    for first, last in _periods(int(seen["year"][-1]), path.last_year):
        truth = temperature.sel(model=name, year=slice(first, last)).dropna("year")
        if not truth.size:
            continue
        years = truth["year"].values
        methods = {method: np.ravel(x.sel(year=years).mean("year")) for method, x in paths.items()}
        methods |= closed_form.predictions(
            others, seen, (years[0], years[-1]), new["ecs"].size, seed
        )
        quantity = f"warming in {first}-{last} under {scenario}"
        label = scenario if last == path.last_year else ""
        for method, draws in methods.items():
            yield Prediction(name, quantity, method, truth.mean().item(), draws, label)
