"""One fold of the perfect-model test (Sansom et al., section 3.6), with its baselines."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.options import derive_seed
from bayes_oc.ebm.abrupt import AbruptEBM
from bayes_oc.ebm.anomalies import anomaly_method
from bayes_oc.ebm.results import Projection, constrained
from bayes_oc.errors import InputError
from bayes_oc.fitting.fit import stacked
from bayes_oc.fitting.folds import Fold, Prediction
from bayes_oc.sampling.diagnostics import Diagnostics, diagnose

_LAST_OBSERVED_YEAR = 2019
_ANOMALY_REFERENCE = (1986, 2005)
_LATE_YEARS = 20
# Scores are means over many models, so each needs far fewer draws than a quoted interval does.
_SHORT = {"draws": 300, "tune": 100, "chains": 2, "retries": 0}


def hold_out(
    model: Any,
    names: list[str],
    seed: int,
    under: Mapping[str, xr.Dataset] | None = None,
    **options: Any,
) -> Fold:
    """`model` is a `HierarchicalEBM`. `under` has the same models' runs in other scenarios."""
    ensemble, years = model.ensemble, model.ensemble["year"].values
    last = (
        _LAST_OBSERVED_YEAR if model.observations is None else int(model.observations["year"][-1])
    )
    if not years[0] < last < years[-1]:
        raise InputError(f"The runs must start before {last} and end after it; give observations.")
    others = ensemble.drop_sel(model=names)
    options = options if "draws" in options else _SHORT | options
    if not model.joint:
        fit = model.replace(ensemble=others, observations=None, kappa=1.0).fit(seed, **options)

    predictions: list[Prediction] = []
    tables, divergences = [], 0
    for name in names:
        past = ensemble["temperature"].sel(model=name, year=slice(last), drop=True)
        seen = xr.Dataset({"temperature": past, "sd": xr.zeros_like(past)})
        own_seed = derive_seed(seed, name)
        if model.joint:
            projection = model.replace(ensemble=others, observations=seen).fit(seed, **options)
        else:
            projection = constrained(fit, seen, model.kappa, own_seed)
        predictions += _by_year(projection, ensemble, name, last, own_seed)
        fitted = {str(ensemble.attrs.get("scenario", "the fitted scenario")): ensemble}
        for scenario, runs in (fitted | dict(under or {})).items():
            if name in runs["model"]:
                path = projection if runs is ensemble else projection.under(runs, scenario)
                predictions += _late_warming(path, runs, scenario, name, names, own_seed)
        scored = {f"{x} of {name}": draws for x, draws in projection.quantities().items()}
        tables.append(diagnose(scored, key=False))
        divergences = max(divergences, projection.diagnostics.divergences)
    return Fold(predictions, Diagnostics(pd.concat(tables), divergences))


def _reference(seen: xr.Dataset) -> tuple[int, int]:
    (start, last), (first, end) = seen["year"].values[[0, -1]], _ANOMALY_REFERENCE
    return (first, end) if start <= first and end <= last else (max(start, last - 19), last)


def _by_year(
    projection: Projection, ensemble: xr.Dataset, name: str, last: int, seed: int
) -> Iterator[Prediction]:
    """Each future year's temperature and flux, and ECS."""
    held, seen = ensemble.sel(model=name, drop=True), projection.observations
    own, new = projection.group("predictions"), projection.new_model(seed)
    count, future = new["ecs"].size, ensemble["year"].values > last
    anomalies = anomaly_method(projection.ensemble["temperature"], seen, _reference(seen))
    abrupt = AbruptEBM(ensemble, name).maximum_likelihood()
    alone = abrupt.predict(count, derive_seed(seed, "alone"))
    series = {
        ("temperature", "HierarchicalEBM"): stacked(own["warming"]),
        ("temperature", "unconstrained"): stacked(new["warming"]),
        ("temperature", "anomaly method"): anomalies.draws(count, seed).values.T,
        ("temperature", "abrupt-4xCO2 alone"): alone["temperature"].values,
        ("flux", "HierarchicalEBM"): stacked(own["flux"]),
        ("flux", "abrupt-4xCO2 alone"): alone["flux"].values,
    }
    for (quantity, method), draws in series.items():
        yield Prediction(name, quantity, method, held[quantity][future], draws[:, future])
    # The model's own ECS is that of its abrupt-4xCO2 run, which the prediction has not seen.
    ecs = abrupt.parameters["F_C"] / abrupt.parameters["k1"]
    yield Prediction(name, "ECS", "HierarchicalEBM", ecs, projection.ecs.values)
    yield Prediction(name, "ECS", "unconstrained", ecs, new["ecs"].values.ravel())


def _late_warming(
    path: Projection, runs: xr.Dataset, scenario: str, name: str, held: list[str], seed: int
) -> Iterator[Prediction]:
    """The mean of the last 20 years, over those that the model ran and that were not seen."""
    first = max(path.last_year - _LATE_YEARS, int(path.observations["year"][-1])) + 1
    truth = runs["temperature"].sel(model=name, year=slice(first, path.last_year)).dropna("year")
    if not truth.size:
        return
    years, seen = truth["year"].values, path.observations
    others = runs["temperature"].drop_sel(model=held, errors="ignore")
    anomalies = anomaly_method(others, seen, _reference(seen), (years[0], years[-1]))
    paths = {
        "HierarchicalEBM": path.trajectories(),
        "unconstrained": path.new_model(seed)["warming"],
    }
    methods = {method: np.ravel(x.sel(year=years).mean("year")) for method, x in paths.items()}
    methods["anomaly method"] = anomalies.draws(len(methods["unconstrained"]), seed)
    quantity = f"warming in {first}-{path.last_year} under {scenario}"
    for method, draws in methods.items():
        yield Prediction(name, quantity, method, truth.mean().item(), draws, scenario)
