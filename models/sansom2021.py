"""Sansom, Cummins, Siegert and Stephenson (2021): warming to 2100 under RCP4.5."""

import numpy as np
import pymc as pm
import xarray as xr

import bayes_oc as boc
from bayes_oc.distributions import EnergyBalance, from_prior, restrict, stacked_runs, with_gaps

CENTRES = {"gamma": 2, "C1": 5, "C2": 20, "C3": 100, "k1": 1, "k2": 2, "k3": 1, "epsilon": 1}
CENTRES |= {"sigma_F": 0.5, "sigma_T": 0.5, "F_C": 3, "F_V": 20, "sigma_delta": 0.05}


def build(ensemble: xr.Dataset) -> pm.Model:
    """Exchangeable three-box models, which share a discrepancy in their forcing."""
    data, names, s = stacked_runs(ensemble), list(CENTRES), np.log(10) / 3
    coords = {**data.indexes, "year": ensemble["year"].values}

    with pm.Model(coords=coords | {"parameter": names, "other_parameter": names}) as model:
        mu = pm.Normal("mu", np.log(list(CENTRES.values())), s, dims="parameter")
        wishart = boc.Prior("InverseWishart", nu=len(names), scale=0.001)
        covariance = from_prior("covariance", wishart, ("parameter", "other_parameter"))
        log_phi = pm.MvNormal("log_phi", mu, covariance, dims=("model", "parameter"))
        restrict("ordering", log_phi[:, names.index("C2")] - log_phi[:, names.index("C3")])

        sigma_nu = pm.LogNormal("sigma_nu", np.log(0.1), s)
        nu = pm.Normal("nu", 0, sigma_nu, dims="year")

        forcing = data["doublings"].values, data["aerosol_depth"].values
        runs = with_gaps(data["runs"])
        EnergyBalance("runs", log_phi, nu, *forcing, observed=runs, dims=data["runs"].dims)
    return model


def build_real_world(prior: xr.Dataset, ensemble: xr.Dataset, observations: xr.Dataset) -> pm.Model:
    """One more three-box model, whose `prior` is the ensemble's posterior, from `as_prior`."""
    seen = observations.reindex(year=np.arange(ensemble["year"][0], observations["year"][-1] + 1))
    prior, forcing, names = (
        prior.sel(year=seen["year"]),
        ensemble.sel(year=seen["year"]),
        list(CENTRES),
    )
    root = np.linalg.cholesky(prior["covariance"].values + prior["mu_covariance"].values)
    record = np.stack(
        [seen["temperature"], np.nan * seen["temperature"]], axis=-1
    )  # No flux is seen.

    with pm.Model(coords={"parameter": names, "score": prior["score"].values}) as model:
        scores = pm.Normal("discrepancy_scores", dims="score")
        nu = prior["nu"].values + scores @ prior["nu_by_score"].values
        mu = prior["mu"].values + scores @ prior["mu_by_score"].values
        deviation = root @ pm.Normal("deviation", dims="parameter")
        log_phi = pm.Deterministic("real_log_phi", mu + deviation, dims="parameter")
        restrict("real_ordering", log_phi[names.index("C2")] - log_phi[names.index("C3")])
        pm.Deterministic(
            "ecs", pm.math.exp(log_phi[names.index("F_C")] - log_phi[names.index("k1")])
        )

        inputs = forcing["doublings"].values, forcing["aerosol_depth"].values
        error_sd = seen["sd"].fillna(0).values
        EnergyBalance(
            "observed", log_phi[None], nu, *inputs, error_sd, observed=with_gaps(record[None])
        )
    return model


def spread(estimate: boc.Estimate, centre: str = "mean") -> str:
    return "{:.2f} ({:.2f} to {:.2f})".format(getattr(estimate, centre), *estimate.interval())


def main() -> None:
    ensemble, observations = boc.datasets.cmip5("rcp45"), boc.datasets.hadcrut4()
    # pm.sample works too, but takes far longer without the library's coordinates.
    method = boc.HierarchicalEBM(ensemble, observations)
    method.model = build(ensemble)
    projection = method.fit(1, progressbar=False)
    anomalies = boc.anomaly_method(
        boc.datasets.cmip5_temperatures("rcp45"), observations, when=2100
    )

    # The paper's cut is above. This is the real world as a model of its own, under plain PyMC.
    with build_real_world(projection.as_prior(), ensemble, observations):
        real = pm.sample(500, tune=300, chains=4, cores=1, random_seed=1, progressbar=False)
    sequential = boc.SampleEstimate(real.posterior["ecs"].values)

    late = projection.warming((2081, 2100), baseline=(1986, 2005))
    new = boc.SampleEstimate(projection.new_model()["ecs"])
    print("| Quantity (90% interval) | Published | Reproduced |\n|---|---|---|")
    for row in [
        ("Warming in 2100, mean", "2.2 (1.7 to 2.9)", spread(projection.warming())),
        ("Probability above 1.5 °C", "0.99", f"{projection.exceedance(1.5):.3f}"),
        ("Probability above 2 °C", "0.72", f"{projection.exceedance(2.0):.2f}"),
        ("2081-2100 over 1986-2005, mean", "1.5 (1.1 to 2.1)", spread(late)),
        ("ECS, median", "3.2 (2.1 to 5.1)", spread(projection.ecs, "median")),
        ("ECS, median, not by the cut", "", spread(sequential, "median")),
        ("ECS of a new model, median", "3.3 (2.1 to 5.3)", spread(new, "median")),
        ("Anomaly method, 37 models", "2.6 (1.8 to 3.4)", spread(anomalies)),
    ]:
        print(f"| {' | '.join(row)} |")

    ratios = projection.parameter_table() / boc.datasets.sansom_table()
    print(f"\nPosterior means over those of Table 2:\n{ratios.round(2).to_string(sparsify=False)}")
    print(f"\nThe 13 models are within {abs(ratios.drop('Real world') - 1).max(axis=None):.1%}.")
    print(projection.diagnostics)


if __name__ == "__main__":
    main()
