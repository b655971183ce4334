"""Sundberg, Moberg and Hind (2012): ranking simulations against proxies.

The paper is theory and prints no results. This holds its claim about unforced runs against a
simulation, and then ranks real runs.
"""

import numpy as np
import pymc as pm
from scipy.linalg import helmert

import bayes_oc as boc


def build(data: boc.ProxyData) -> pm.Model:
    """Statistical Model 1, for one run of each simulation and one proxy with no gaps.

    A run is alpha xi + delta, the true temperature is xi + eta, and the proxy is a line in that.
    """
    units = data.to_dataset().isel(region=0, run=0, nest=0)
    runs, record = units["forced"].values, units["record"].values
    instrument, proxy = units["calibration_instrumental"].values, units["calibration_proxy"].values
    controls = [x.dropna("control_time").values for x in units["unforced"]]
    contrasts = np.concatenate([helmert(len(x)) @ x for x in controls])
    size, spread, error = record.std(), instrument.std(), float(units["error_variance"])

    with pm.Model(coords={"simulation": data.simulations}) as model:
        alpha = pm.Normal("alpha", 1, 1, dims="simulation")
        mean = pm.Normal(
            "simulation_mean", runs.mean(1), 5 * (size + runs.std(1)), dims="simulation"
        )
        true_mean = pm.Normal("true_mean", record.mean(), 5 * size)
        sigma_xi = pm.LogNormal("sigma_xi", np.log(size / 2), 1)
        sigma_eta = pm.LogNormal("sigma_eta", np.log(size / 2), 1)
        sigma_delta = pm.LogNormal("sigma_delta", np.log(np.mean(contrasts**2)) / 2, 1)
        slope = pm.LogNormal("proxy_slope", 0, 0.7, shape=1)
        offset = pm.Normal("proxy_offset", 0, 2 * spread, shape=1)
        noise = pm.LogNormal("proxy_noise", np.log(spread / 2), 1, shape=1)
        anchor = pm.Normal("calibration_mean", instrument.mean(), 5 * spread)
        signal = pm.LogNormal("calibration_spread", np.log(spread), 1) ** 2

        pm.Normal("controls", 0, sigma_delta, observed=contrasts)
        pm.Normal("instrument", anchor, (signal + error) ** 0.5, observed=instrument)
        gain = signal / (signal + error)
        line = anchor + offset + slope * gain * (instrument - anchor)
        pm.Normal("calibration", line, (slope**2 * gain * error + noise**2) ** 0.5, observed=proxy)

        # With xi and eta integrated out, a time unit's runs and proxy are jointly normal.
        centre = pm.math.concatenate([mean, anchor + offset + slope * (true_mean - anchor)])
        loading = pm.math.concatenate([alpha, slope])
        own = [sigma_delta**2 * np.ones(len(runs)), (slope * sigma_eta) ** 2 + noise**2]
        covariance = sigma_xi**2 * loading[:, None] * loading
        covariance += pm.math.concatenate(own) * np.eye(len(runs) + 1)
        pm.MvNormal("series", centre, covariance, observed=np.vstack([runs, record]).T)
    return model


def main() -> None:
    unforced = {f"unforced {i}": 0.0 for i in range(5)}
    tables = [
        boc.rank_simulations(
            boc.datasets.synthetic_millennium(unforced, 1, seed), autocorrelation=True
        ).summary()
        for seed in range(200)
    ]
    print("| Unforced runs | Published | Simulated |\n|---|---|---|")
    for name in "RT":
        u, p = (np.array([table[f"{kind}_{name}"] for table in tables]) for kind in "Up")
        print(f"| U_{name}, mean and sd | 0, 1 | {u.mean():.2f}, {u.std():.2f} |")
        print(f"| U_{name}, rejected at the 5% level | 5% | {(p < 0.05).mean():.1%} |")

    data = boc.datasets.last_millennium(detrend_controls=True)
    print("\nGlobal annual runs against a proxy of Northern Hemisphere summers:")
    print(repr(boc.rank_simulations(data, autocorrelation=True)))
    trace = pm.sample(model=build(data), nuts_sampler="nutpie", random_seed=1, progressbar=False)
    for name in data.simulations:
        alpha = boc.SampleEstimate(trace.posterior["alpha"].sel(simulation=name))
        print(f"The amplitude of {name} is {alpha.describe()}.")


if __name__ == "__main__":
    main()
