"""A climate model plays the real world: one member is its record, and all its runs the truth."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_oc.core.options import derive_seed, stream
from bayes_oc.extremes.closed_form.gev import Array, Climate
from bayes_oc.extremes.data.extremes_data import ExtremesData
from bayes_oc.extremes.results.fit import ExtremesFit
from bayes_oc.inference.diagnostics import Diagnostics
from bayes_oc.inference.folds import Fold, Prediction
from bayes_oc.inference.model import BayesianModel

ALONE, SHIFTED = "observations alone", "shifted models"
_USUAL_YEARS = np.arange(1940, 2025)
_TODAY = 1.3
_DRAWS = 4000
_SHORT_FITS = {"draws": 500, "tune": 300, "chains": 2, "retries": 2}
"""A score needs fewer draws than a ratio of two small probabilities does."""


def scored_quantities(climate: Climate, theta: Array) -> dict[str, Array]:
    today, before = (climate.return_level(theta, 20, warming) for warming in (_TODAY, 0.0))
    return {
        f"100-year level at {_TODAY} °C": climate.return_level(theta, 100, _TODAY),
        "100-year level at 3 °C": climate.return_level(theta, 100, 3.0),
        f"change of the 20-year level from 0 to {_TODAY} °C": today - before,
    }


def shifted_models(data: ExtremesData, climate: Climate, rng: np.random.Generator) -> Array:
    """Draws (parameter, draw) like the models' estimates, each moved to the record's mean."""
    estimates, record = data.estimates(climate.form)["theta"].values, data.observed()
    deviations = (estimates - estimates.mean(0)) / np.sqrt(len(estimates) - 1)
    theta = (estimates.mean(0) + rng.normal(size=(_DRAWS, len(estimates))) @ deviations).T
    modelled = climate.mean(theta, record["warming"].values[:, None]).mean(0)
    observed = record["value"].values.mean()
    theta[0] += observed - modelled if climate.form == "shift" else np.log(observed / modelled)
    return theta


def fold(
    data: ExtremesData,
    climate: Climate,
    models_of: Callable[[ExtremesData], Mapping[str, BayesianModel[ExtremesFit]]],
    names: list[str],
    seed: int,
    options: Mapping[str, Any],
) -> Fold:
    """`models_of` gives the statistical models to fit, by name, the one on trial first."""
    years = data.years if len(data.years) else _USUAL_YEARS
    truths = data.estimates(climate.form)["theta"]
    options = options if "draws" in options else _SHORT_FITS | dict(options)
    predictions, tables, divergences = [], [], 0
    for name in names:
        pretended = data.with_model_as_record(name, years, without=names)
        draws = {}
        for method, model in models_of(pretended).items():
            fit = model.fit(derive_seed(seed, f"{name}, {method}"), **options)
            draws[method] = fit.parameter_draws
            tables.append(fit.diagnostics.table.add_suffix(f" ({name}, {method})", axis=0))
            divergences += fit.diagnostics.divergences
        draws[SHIFTED] = shifted_models(pretended, climate, stream(seed, name))
        truth = scored_quantities(climate, truths.sel(model=name).values)
        predictions += [
            Prediction(name, quantity, method, float(truth[quantity]), values)
            for method, theta in draws.items()
            for quantity, values in scored_quantities(climate, theta).items()
        ]
    return Fold(predictions, Diagnostics(pd.concat(tables), divergences))
