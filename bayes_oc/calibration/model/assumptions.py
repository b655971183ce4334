"""What the model of a calibration's errors takes for granted."""

from collections.abc import Mapping

from bayes_oc.core.priors import Prior
from bayes_oc.inference.assumptions import Assumption, in_words, rescaled, switched

_WIDTHS = {"a third as wide": 1 / 3, "three times as wide": 3}
_PRIORS = {
    "skew": ("Prior of the skew", "A few dozen errors say little of their skew."),
    "tails": (
        "Prior of the tails",
        "The tails set the widest intervals, and few errors lie there.",
    ),
    "bias_spread": (
        "Places differ in bias",
        "With few places, the prior sets how much they share.",
    ),
    "scale_spread": (
        "Places differ in spread",
        "With few places, the prior sets how much they share.",
    ),
}


def of_errors(priors: Mapping[str, Prior], pool: bool, places: int) -> list[Assumption]:
    """The assumptions of an `ErrorModel` with these priors, at this many places."""
    trusting = {
        "bias": Prior("Normal", mu=0, sigma=0.5),
        "scale": Prior("LogNormal", mu=0, sigma=0.3),
    }
    choices = [
        Assumption(
            "Trust in the ensemble's mean and spread",
            f"bias is {in_words(priors['bias'])}, scale {in_words(priors['scale'])}",
            "With a short record, one might expect the ensemble to be about right.",
            {"expected to be about right": trusting},
            ("bias", "scale"),
        )
    ]
    forms = {
        "skew": ("Skew of the errors", {True: "allowed", False: "none"}),
        "tails": ("Tails of the errors", {True: "heavy or light", False: "normal"}),
    }
    for option, (name, words) in forms.items():
        why = "Most calibrations take the errors as normal, and a short record cannot object."
        choices.append(switched(name, why, option, option in priors, words))
    if places > 1:
        why = "Pooling steadies each place's interval, but hides a place that is unlike the rest."
        words = {True: "pooled", False: "each alone"}
        choices.append(switched("Pooling of places", why, "pool", pool, words))
    return choices + [
        Assumption(name, in_words(priors[x]), why, rescaled(x, priors[x], _WIDTHS), (x,))
        for x, (name, why) in _PRIORS.items()
        if x in priors
    ]
