"""Ribes, Qasmi and Gillett (2021), and Ribes et al. (2022): the warming of France, in °C."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import bayes_oc as boc
from bayes_oc.distributions import from_prior


def build(data: boc.KrigingData, predict: bool = False) -> pm.Model:
    """Kriging with uncertain moments and noise. The smoothing of the runs is the library's."""
    library = boc.KrigingModel(data)
    given, priors = library.arrays(), library.priors
    loadings, design, seen = (given[x].values for x in ("loadings", "design", "observed"))
    related, overlap = (given[x].values[:, None] for x in ("relatedness", "overlap"))

    with pm.Model(coords={"trait": given["trait"].values}) as model:
        # The ensemble: differences between models tell each trait's spread and family likeness.
        spread = from_prior("spread", priors["spread"], "trait")
        kinship = from_prior("family_correlation", priors["family_correlation"], "trait")
        variance, differences = 1 + kinship * (related - 1), given["contrasts"].values
        pm.Normal("contrasts", 0, spread * variance**0.5, observed=differences)

        # The real world is of a new family. The traits' centres are integrated out.
        weights = kinship * overlap / variance
        doubt = (1 - kinship) / len(data.models) + kinship * given["pooled"].item()
        doubt -= (weights * kinship * overlap).sum(0)
        mean = given["average"].values - loadings @ (weights * differences).sum(0)
        covariance = (loadings * spread**2 * (1 + doubt)) @ loadings.T

        def weather(sd: str, memory: str, where: np.ndarray) -> pt.TensorVariable:
            lags = np.arange(given.sizes["year"])
            lagged = from_prior(sd, priors[sd]) ** 2 * from_prior(memory, priors[memory]) ** lags
            return lagged[abs(years[:, None] - years)] * np.outer(where, where)

        years, regional = given["observed_year"].values, given["regional"].values
        total = design @ covariance @ design.T + given["error"].values
        total += weather("sd_fast", "memory_fast", ~regional)
        total += weather("sd_slow", "memory_slow", ~regional)
        total += weather("region_sd", "region_memory", regional)
        pm.MvNormal("observed", design @ mean, total, observed=seen)

        if predict:
            gain = pt.linalg.solve(total, design @ covariance, assume_a="pos").T
            remaining = covariance - gain @ design @ covariance
            pm.MvNormal("response", mean + gain @ (seen - design @ mean), remaining)
    return model


def words(estimate: boc.Estimate) -> str:
    return "{:.2f} ({:.2f} to {:.2f})".format(estimate.mean, *estimate.interval())


def main() -> None:
    france, world = boc.datasets.france(), boc.datasets.atlas("ssp245", "world")
    short = {
        "draws": 100,
        "tune": 100,
        "chains": 2,
        "cores": 2,
        "compute_convergence_checks": False,
    }
    quiet = {"random_seed": 1, "progressbar": False}
    trace = pm.sample(model=build(france), nuts_sampler="nutpie", **short, **quiet)
    drawn = pm.sample_posterior_predictive(
        trace,
        build(france, predict=True),
        var_names=["response"],
        compile_kwargs={"mode": "FAST_COMPILE"},
        **quiet,
    )
    shapes = boc.series.anomaly(boc.KrigingModel(france).arrays()["shapes"], (1900, 1930))
    kcc = boc.krige(france, "kcc").forced()

    print("| Quantity | Published | `kcc` | PyMC model |\n|---|---|---|---|")
    for year, published in {2020: "1.66 (1.41 to 1.90)", 2100: "3.8 (2.9 to 4.8)"}.items():
        warming = drawn.posterior_predictive["response"].values @ shapes.sel(year=year).values
        ours = words(kcc.warming(year)), words(boc.SampleEstimate(warming))
        print(f"| France in {year}, over 1900-1930 | {published} | {' | '.join(ours)} |")
    human = words(boc.krige(world, "kcc").human().warming(2024))
    print(f"| The globe in 2024, human-induced | 1.32 (1.16 to 1.47) | {human} | |")


if __name__ == "__main__":
    main()
