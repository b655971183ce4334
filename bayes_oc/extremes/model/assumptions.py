"""What a fit of extremes rests on, and what a colleague might have chosen instead."""

from collections.abc import Mapping

import numpy as np

from bayes_oc.core.priors import Prior
from bayes_oc.extremes.closed_form.gev import PARAMETERS
from bayes_oc.extremes.data.extremes_data import ExtremesData
from bayes_oc.inference.assumptions import Assumption

_RECENT_YEARS, _FEWEST_DROPPED = 75, 20


def _scaled(prior: Prior, argument: str, factor: float | np.ndarray, form: str) -> Prior:
    """The prior with one of its arguments, which is one number or one a parameter, multiplied."""
    arguments = prior.arrays(PARAMETERS[form])
    return Prior(prior.distribution, **arguments | {argument: arguments[argument] * factor})


def _of_the_record(data: ExtremesData, leave_out: int | None) -> list[Assumption]:
    values = data.observed()["value"].to_series()
    worst = int(values.idxmin() if data.minima else values.idxmax())
    found = [
        Assumption(
            "The record's most extreme year",
            "every year fitted" if leave_out is None else f"{leave_out} left out",
            "A study is often made because of one event, and that event then weighs on the tail.",
            {f"{worst} left out": {"leave_out": worst}}
            if leave_out is None
            else {"every year fitted": {"leave_out": None}},
        ),
        Assumption(
            "The real world's past warming is known",
            f"{data.warming_in(data.now):.2f} °C in {data.now}",
            "Data sets of global temperature differ by about a tenth in their warming since 1850.",
            {
                "a tenth less": lambda: {"data": data.with_warming_scaled(0.9)},
                "a tenth more": lambda: {"data": data.with_warming_scaled(1.1)},
            },
        ),
    ]
    first = int(data.years[-1]) - _RECENT_YEARS + 1
    if (data.years < first).sum() >= _FEWEST_DROPPED and (leave_out or first) >= first:
        found.append(
            Assumption(
                "The record is homogeneous",
                f"from {data.years[0]}",
                "Screens, sites and towns change, which a trend with warming would absorb.",
                {f"from {first}": lambda: {"data": data.since(first)}},
            )
        )
    return found


def _of_the_ensemble(priors: Mapping[str, Prior], form: str, kappa: float) -> list[Assumption]:
    found = [
        Assumption(
            "The real world differs from the models as they do from each other",
            f"kappa = {kappa:g}",
            "The models may share errors, and a station is no grid cell.",
            {f"kappa = {factor * kappa:g}": {"kappa": factor * kappa} for factor in (1.5, 2)},
        ),
        Assumption(
            "Models of one family are alike",
            f"their correlation is {priors['family_correlation']!r}",
            "Shared code need not mean shared extremes, or may mean little else.",
            {
                "nearly independent": {"family_correlation": Prior("Beta", alpha=2, beta=38)},
                "closely related": {"family_correlation": Prior("Beta", alpha=16, beta=4)},
            },
            ("family_correlation",),
        ),
    ]
    if "sigma" in priors["bias"].parameters:
        found.append(
            Assumption(
                "The models say little of how extreme the place is today",
                f"its bias is {priors['bias']!r}",
                "Runs that were downscaled or bias-corrected do say something of that.",
                {"a twentieth as wide": {"bias": _scaled(priors["bias"], "sigma", 0.05, form)}},
                ("bias",),
            )
        )
    if (covariance := priors["covariance"]).distribution == "LKJ":
        found.append(
            Assumption(
                "How much climate models differ",
                f"log-normal spreads, and LKJ({covariance.parameters['eta']:g}) correlations",
                "With few families the prior of their spread still counts.",
                {
                    words: {"covariance": _scaled(covariance, "sd_median", factor, form)}
                    for words, factor in (("a third as much", 1 / 3), ("three times as much", 3))
                },
                ("covariance",),
            )
        )
    return found


def _of_the_vague_prior(priors: Mapping[str, Prior], form: str) -> list[Assumption]:
    name = "mu" if "mu" in priors else "theta"
    if "sigma" not in priors[name].parameters:
        return []
    is_shape = np.array(PARAMETERS[form]) == "shape"
    return [
        Assumption(
            "The tail's shape, before any data",
            f"{priors[name].distribution}, as in the prior {name}",
            "The shape decides the rarest events, and a single record says little of it.",
            {
                words: {name: _scaled(priors[name], "sigma", np.where(is_shape, factor, 1), form)}
                for words, factor in (("half as wide", 0.5), ("twice as wide", 2))
            },
            (name,),
        )
    ]


def of_extremes(
    data: ExtremesData, priors: Mapping[str, Prior], form: str, kappa: float, leave_out: int | None
) -> list[Assumption]:
    """The assumptions of an `ExtremesModel` with these data, priors and options."""
    found = _of_the_ensemble(priors, form, kappa) if data.models else []
    found += _of_the_vague_prior(priors, form)
    return found + (_of_the_record(data, leave_out) if len(data.years) else [])
