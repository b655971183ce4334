"""What `HEC` and `ClimLoco` take for granted, each with alternatives for `compare_priors`."""

from typing import Any

import numpy as np

from bayes_oc.constraints.closed_form import filled_moments, regress
from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.constraints.variability import included
from bayes_oc.core.priors import Prior
from bayes_oc.inference.assumptions import Assumption

_SIGN_CONFIDENCES = (0.95, 0.66)


def _own_priors(model: Any) -> set[str]:
    return {name for name, prior in model.default_priors().items() if model.priors[name] != prior}


def _prior(model: Any, name: str, default: str) -> str:
    return "your prior" if name in _own_priors(model) else default


def _other_data(data: ConstraintData, **factors: float) -> dict[str, ConstraintData]:
    """The change to data whose standard deviations are multiplied, by the name of the variable."""
    dataset = data._dataset
    powers = {name: 1 if name.endswith("_sd") else 2 for name in factors}
    scaled = {name: dataset[name] * factor ** powers[name] for name, factor in factors.items()}
    return {"data": data.from_dataset(dataset.assign(scaled))}


def _of_the_observation(data: ConstraintData) -> list[Assumption]:
    if not data.noise.any():
        return []
    return [
        Assumption(
            "Error of the observation",
            "as stated",
            "A stated error often leaves out the differences between data sets.",
            {"halved": _other_data(data, noise=0.5), "doubled": _other_data(data, noise=2)},
        )
    ]


def _of_the_variability(data: ConstraintData) -> list[Assumption]:
    dataset = data._dataset
    parts = ("run_covariance", "error_covariance", "x_sd", "y_sd")
    found = [
        Assumption(
            "Size of the internal variability",
            "the models' own",
            "It is taken as known and as the same in the real world, though models disagree on it.",
            {
                "a quarter smaller": _other_data(data, **dict.fromkeys(parts, 0.75)),
                "a quarter larger": _other_data(data, **dict.fromkeys(parts, 1.25)),
            },
        )
    ]
    run, said = dataset["run_covariance"].values, dataset.attrs["observed_includes_variability"]
    if said == "unsaid" and (included(data.noise, run, said) & (np.diag(run)[:-1] > 0)).any():
        added = data.from_dataset(dataset.assign_attrs(observed_includes_variability="no"))
        found.append(
            Assumption(
                "Variability in the observation's error",
                "included",
                "The stated error may be that of measurement alone.",
                {"not included": {"data": added}},
            )
        )
    return found


def _of_the_ensemble(data: ConstraintData) -> list[Assumption]:
    """The model without which least squares moves most, at the observation."""
    if len(data.models) < len(data.predictors) + 6:
        return []
    x, y = data.points()
    if np.isfinite(x).sum(0).min() < 4:
        return []
    filled, shifts = filled_moments(x, y)[1], []
    for held in range(len(y) + 1):  # The last is the whole ensemble.
        others = np.arange(len(y)) != held
        moments = filled_moments(filled[others], y[others])[0]
        shifts.append(regress(moments.mean, moments.covariance, data.observed, data.noise).centre)
    name = data.models[int(np.nan_to_num(np.abs(np.array(shifts[:-1]) - shifts[-1])).argmax())]
    without = {"data": data.from_dataset(data._dataset.drop_sel(model=[name]))}
    return [
        Assumption(
            "The most influential model",
            "all models",
            "A constraint should not rest on one model.",
            {f"without {name}": without},
        )
    ]


def _shared(model: Any) -> list[Assumption]:
    data, chosen, found = model.data, model._chosen, []
    if (data.n_models or 0) >= len(data.predictors) + 4:
        words = {c: f"same sign at {(1 + c) / 2:.1%}" for c in _SIGN_CONFIDENCES}
        if chosen.sign_confidence is not None:
            words[chosen.sign_confidence] = f"same sign at {(1 + chosen.sign_confidence) / 2:.1%}"
        settings = {None: "as in the models"} | words
        found.append(
            Assumption(
                "The real world's slope",
                settings.pop(chosen.sign_confidence),
                "All models may miss a process, so that the relation differs in the real world.",
                {label: {"sign_confidence": value} for value, label in settings.items()},
            )
        )
    if data.models and (data.points()[1] > 0).all():
        links = {"identity": "a straight line", "log": "a line in log Y"}
        # Priors of the user's own are on one scale, and would be misread on the other.
        if not _own_priors(model) & {"intercept", "slope", "sigma"}:
            found.append(
                Assumption(
                    "Shape of the relation",
                    links.pop(chosen.link),
                    "A positive quantity, such as a sensitivity, often has a longer upper tail.",
                    {label: {"link": value} for value, label in links.items()},
                )
            )
    if data.models or model._family == "HEC":
        tails = {"normal": "normal", "student_t": "heavy tails"}
        if not _own_priors(model) & {"residual", "tails"}:
            found.append(
                Assumption(
                    "Scatter about the line",
                    tails.pop(chosen.residuals),
                    "A few models may lie far from the line, and the real world may too.",
                    {label: {"residuals": value} for value, label in tails.items()},
                    ("residual",) if model._family == "HEC" else (),
                )
            )
    if model._variability.errors is not None:
        found += _of_the_variability(data)
    return found + _of_the_observation(data) + _of_the_ensemble(data)


def of_hec(model: Any) -> list[Assumption]:
    mean, covariance = model._forced.mean[:-1], model._forced.covariance[:-1, :-1]

    def widened(factor: float) -> dict[str, Prior]:
        if len(mean) > 1:
            return {"real_x": Prior("MvNormal", mu=mean, cov=factor**2 * covariance)}
        return {"real_x": Prior("Normal", mu=mean[0], sigma=factor * np.sqrt(covariance[0, 0]))}

    found = [
        Assumption(
            "Prior of the real world's X",
            _prior(model, "real_x", "the models' spread"),
            "The ensemble may not span the real world, and then the observation should count more.",
            {"twice as wide": widened(2), "ten times as wide": widened(10)},
            ("real_x",),
        )
    ]
    if model.data.n_models:
        divisors = {0: "divided by M", 1: "divided by M - 1"}
        found.append(
            Assumption(
                "The models' variances",
                divisors.pop(model._forced.ddof, f"divided by M - {model._forced.ddof}"),
                "Bowman et al. divide by the number of models M, and most others by M - 1.",
                {label: {"ddof": value} for value, label in divisors.items()},
            )
        )
    return found + _shared(model)


def of_climloco(model: Any) -> list[Assumption]:
    sd, mean, chosen = model._sd, model._moments.mean, model._chosen
    unit = sd[-1] / sd[:-1]
    found = [
        Assumption(
            "Prior of the slope",
            _prior(model, "slope", "shrunk" if chosen.shrinkage else "wide"),
            "Strong relations among few models are often chance, so a sceptic expects a weak one.",
            {
                "moderate": {"slope": Prior("Normal", mu=0, sigma=0.7 * unit)},
                "sceptical": {"slope": Prior("Normal", mu=0, sigma=0.3 * unit)},
            },
            ("slope",),
        ),
        Assumption(
            "Prior of the scatter",
            _prior(model, "sigma", "wide in its logarithm"),
            "With few models or much variability, the data leave the scatter uncertain.",
            {"half-normal": {"sigma": Prior("HalfNormal", sigma=sd[-1])}},
            ("sigma",),
        ),
        Assumption(
            "Priors of the models' mean and spread",
            _prior(model, "x_covariance", "wide"),
            "They decide how far a noisy observation is drawn towards the models.",
            {
                "near the ensemble's": {
                    "intercept": Prior("Normal", mu=mean[-1], sigma=sd[-1]),
                    "x_mean": Prior("Normal", mu=mean[:-1], sigma=sd[:-1]),
                    "x_covariance": Prior("LKJ", eta=2, sd_median=sd[:-1], sd_log_sd=np.log(2)),
                }
            },
            ("intercept", "x_mean", "x_covariance"),
        ),
    ]
    if "family" in model.data._dataset and "family_correlation" not in _own_priors(model):
        kinds = {False: "independent", True: "alike within a family"}
        found.append(
            Assumption(
                "Related models",
                kinds.pop(chosen.families),
                "Models that share code are not independent evidence.",
                {label: {"families": value} for value, label in kinds.items()},
                ("family_correlation",) * chosen.families,
            )
        )
    return found + _shared(model)
