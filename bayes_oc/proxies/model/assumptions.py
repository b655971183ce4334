"""What the model of a simulation's amplitude takes for granted."""

from collections.abc import Mapping

from bayes_oc.core.priors import Prior
from bayes_oc.inference.assumptions import Assumption, in_words, rescaled, switched

_WIDTHS = {"half as wide": 0.5, "twice as wide": 2}
_PRIORS = {
    "sigma_xi": (
        "Size of the real forced response",
        "The runs fix only its product with the amplitude, and a noisy record says little more.",
    ),
    "sigma_eta": (
        "Size of the real internal variability",
        "The record cannot well tell it from forced change, or from the proxies' noise.",
    ),
    "noise_ratio": (
        "A simulation's variability over the controls'",
        "With one run, its variability is hard to tell from its forced response.",
    ),
    "proxy_slope": (
        "The proxies' response to temperature",
        "It is learned from a short overlap with instruments, and scales the amplitude.",
    ),
    "proxy_noise": ("The proxies' noise", "It too is learned from a short overlap."),
}


def of_amplitude(priors: Mapping[str, Prior]) -> list[Assumption]:
    """The assumptions of an `AmplitudeModel` with these priors."""
    choices = [
        Assumption(
            "Amplitude, before any record",
            in_words(priors["alpha"]),
            "A prior that is centred on 1 expects the simulations to be right.",
            {
                "centred on no response": {"alpha": Prior("Normal", mu=0, sigma=1)},
                "vague": {"alpha": Prior("Normal", mu=1, sigma=3)},
            },
            ("alpha",),
        ),
        switched(
            "Variability of the simulations",
            "Forcing may change a model's variability, and models differ in it.",
            "own_noise",
            "noise_ratio" in priors,
            {True: "each its own", False: "that of the control runs"},
        ),
        switched(
            "Internal variability of the real world",
            "A plain regression on the record takes all of it for forced change.",
            "true_variability",
            "sigma_eta" in priors,
            {True: "allowed", False: "none"},
        ),
    ]
    return choices + [
        Assumption(name, in_words(priors[x]), why, rescaled(x, priors[x], _WIDTHS), (x,))
        for x, (name, why) in _PRIORS.items()
        if x in priors
    ]
