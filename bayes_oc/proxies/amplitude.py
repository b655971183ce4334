"""The paper's Statistical Model 1 as a PyMC model, with the latent series integrated out."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.errors import InputError, listed, unknown
from bayes_oc.inference.estimate import Estimate, SampleEstimate, StudentEstimate
from bayes_oc.inference.model import BayesianModel, Fit, Quantities
from bayes_oc.inference.priors import Prior, Priors
from bayes_oc.inference.result import draw_figure
from bayes_oc.proxies.data import INSTRUMENT, NO_DATA, ProxyData

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.axes import Axes


class _Sums:
    """One region's data, with replicate and control runs reduced to sums of squares."""

    def __init__(self, data: ProxyData) -> None:
        dataset = data._dataset.isel(region=0)
        runs = [data._forced(name)[:, 0] for name in data.simulations]
        self.means, self.runs = (
            np.array([x.mean(0) for x in runs]),
            np.array([len(x) for x in runs], float),
        )
        within = [x - x.mean(0) - x.mean(1, keepdims=True) + x.mean() for x in runs]
        self.within = (
            np.array([(x**2).sum() for x in within]),
            (self.runs - 1) * (self.means.shape[1] - 1),
        )
        controls = [x[0] - x.mean() for x in data._controls().values()]
        self.control = sum(x @ x for x in controls), float(sum(len(x) - 1 for x in controls))
        self.seen = np.flatnonzero(dataset["source"].values != NO_DATA)
        self.record, source = (
            dataset["record"].values[self.seen],
            dataset["source"].values[self.seen],
        )
        self.error_variance = float(dataset["error_variance"])
        self.nests = np.unique(source[source >= 0])
        self.membership = (source[:, None] == self.nests).astype(float)
        self.measured = (source == INSTRUMENT).astype(float)
        self.instrument = dataset["calibration_instrumental"].values
        self.proxies = dataset["calibration_proxy"].values[self.nests]


class AmplitudeFit(Fit):
    """The posterior of `AmplitudeModel`."""

    _kind = "amplitude fit"

    def amplitude(self, simulation: str) -> SampleEstimate:
        """alpha: 1 if the simulation's forced response has the true size, and 0 if it has none."""
        alpha = self.posterior["alpha"]
        if simulation not in alpha["simulation"]:
            raise unknown("simulation", simulation, alpha["simulation"].values)
        return SampleEstimate(alpha.sel(simulation=simulation))

    def probability_closer(self) -> pd.DataFrame:
        """The probability that the row's simulation is closer to the truth than the column's.

        The distance is the expected D^2, which differs by (alpha - 1)^2 var(xi) + var(delta).
        """
        posterior = self.posterior
        noise = posterior.get("own_sigma_delta", posterior["sigma_delta"])
        distance = (
            ((posterior["alpha"] - 1) ** 2 * posterior["sigma_xi"] ** 2 + noise**2)
            .stack(s=("chain", "draw"))
            .values
        )
        names = posterior["simulation"].values
        table = pd.DataFrame([(row < distance).mean(1) for row in distance], names, names)
        return table.mask(np.eye(len(names), dtype=bool))

    def plot(self, ax: "Axes | None" = None, level: float = 0.9) -> "Axes":
        """Each simulation's amplitude."""
        rows = {
            name: self.amplitude(name).to_dict(level)
            for name in self.posterior["simulation"].values
        }
        table = pd.DataFrame(rows).T.sort_values("median")
        return draw_figure(
            "plot_intervals",
            table,
            target="Amplitude of the forced response",
            level=level,
            reference=1.0,
            ax=ax,
        )

    def _quoted(self) -> Quantities:
        return {"alpha": self.posterior["alpha"]}

    def _summarised(self) -> Quantities:
        shown = ("alpha", "sigma_xi", "sigma_eta", "sigma_delta", "proxy_slope", "proxy_noise")
        return {name: self.posterior[name] for name in shown if name in self.posterior}

    def _closed_form(self) -> tuple[dict[str, tuple[xr.DataArray, Estimate]], str]:
        data, options = ProxyData._of(self._input("data")), self._settings["options"]
        sums = _Sums(data)
        if (
            options["true_variability"]
            or options["own_noise"]
            or len(sums.nests)
            or sums.error_variance
            or len(sums.seen) < sums.means.shape[1]
        ):
            raise InputError(
                "There is a closed form only if the forced response is seen exactly: "
                "an instrumental "
                "record with no error and no gaps, true_variability=False and own_noise=False."
            )
        z, x = sums.record - sums.record.mean(), sums.means - sums.means.mean(1, keepdims=True)
        slopes = x @ z / (z @ z)
        squares = (
            sums.runs @ ((x - np.outer(slopes, z)) ** 2).sum(1)
            + sums.within[0].sum()
            + sums.control[0]
        )
        df = len(x) * (len(z) - 2) + sums.within[1].sum() + sums.control[1]
        scales = np.sqrt(squares / df / (sums.runs * (z @ z)))
        pairs: dict[str, tuple[xr.DataArray, Estimate]] = {
            f"alpha[{name}]": (
                self.posterior["alpha"].sel(simulation=name),
                StudentEstimate(slope, scale, df),
            )
            for name, slope, scale in zip(data.simulations, slopes, scales, strict=True)
        }
        return pairs, "" if not self.priors[
            "alpha"
        ].is_proper else 'The closed form is for the "reference" priors.'

    def _headline(self) -> str:
        medians = self.posterior["alpha"].median(("chain", "draw")).values
        return (
            f"The median amplitudes of {len(medians)} simulation(s) run from "
            f"{medians.min():.2f} to "
            f"{medians.max():.2f}, where 1 is the true size. {self.diagnostics!r}"
        )


class AmplitudeModel(BayesianModel[AmplitudeFit]):
    """How large each simulation's forced response is, relative to the real one.

    A run is alpha xi + delta, the true temperature is xi + eta, and a proxy is a line in that plus
    noise. That line is learned with the rest, so the calibration's uncertainty reaches alpha.
    Time units are taken as independent.

    Args:
        data: The simulations, controls and records.
        region: Needed if the data have several.
        own_noise: Let each simulation's internal variability differ from the control runs'.
        true_variability: If false, the true temperature is all forced: eta is zero.
        priors: Overrides by name, or "reference" for the priors of the closed form.
    """

    _sampler_defaults: ClassVar[dict[str, Any]] = {
        "draws": 1500,
        "tune": 800,
        "target_accept": 0.95,
    }

    def __init__(
        self,
        data: ProxyData,
        region: str | None = None,
        *,
        own_noise: bool = False,
        true_variability: bool = True,
        priors: Priors | str | None = None,
    ) -> None:
        if not isinstance(data, ProxyData):
            raise InputError(f"Expected a ProxyData; got {type(data).__name__}.")
        if region is None and len(data.regions) > 1:
            raise InputError(f"The model takes one region: choose from {listed(data.regions)}.")
        if region is not None and region not in data.regions:
            raise unknown("region", region, data.regions)
        self.data = ProxyData._of(data._dataset.sel(region=[region or data.regions[0]]))
        self._sums, self._chosen = (
            _Sums(self.data),
            {"own_noise": bool(own_noise), "true_variability": bool(true_variability)},
        )
        if (np.isfinite(self._sums.proxies).sum(1) < 5).any():
            raise InputError(
                "Fewer than five time units overlap the instrumental record: use a shorter unit."
            )
        super().__init__(priors, data=self.data, **self._chosen)

    @property
    def named_priors(self) -> Mapping[str, Priors]:
        return {
            "reference": {
                "alpha": Prior("Flat"),
                "simulation_mean": Prior("Flat"),
                "sigma_delta": Prior("Jeffreys"),
            }
        }

    def _default_priors(self) -> dict[str, Prior]:
        sums = self._sums
        size, noise = sums.record.std(), np.sqrt(sums.control[0] / sums.control[1])
        priors = {
            "alpha": Prior("Normal", mu=1, sigma=1),
            "sigma_xi": Prior("LogNormal", mu=np.log(size / 2), sigma=1),
            "sigma_delta": Prior("LogNormal", mu=np.log(noise), sigma=1),
            "true_mean": Prior("Normal", mu=sums.record.mean(), sigma=5 * size),
            "simulation_mean": Prior(
                "Normal", mu=sums.means.mean(1), sigma=5 * (size + sums.means.std(1))
            ),
        }
        if self._chosen["true_variability"]:
            priors["sigma_eta"] = Prior("LogNormal", mu=np.log(size / 2), sigma=1)
        if self._chosen["own_noise"]:
            priors["noise_ratio"] = Prior("LogNormal", mu=0, sigma=0.7)
        if len(sums.nests):
            spread = np.nanstd(sums.instrument)
            priors |= {
                "proxy_slope": Prior("LogNormal", mu=0, sigma=0.7),
                "proxy_offset": Prior("Normal", mu=0, sigma=2 * spread),
                "proxy_noise": Prior("LogNormal", mu=np.log(spread / 2), sigma=1),
                "calibration_mean": Prior(
                    "Normal", mu=np.nanmean(sums.instrument), sigma=5 * spread
                ),
                "calibration_spread": Prior("LogNormal", mu=np.log(spread), sigma=1),
            }
        return priors

    def _options(self) -> dict[str, Any]:
        return dict(self._chosen)

    def _inputs(self) -> dict[str, xr.Dataset]:
        return {"data": self.data._dataset}

    def _variables(self, model: "pm.Model") -> dict[str, Any]:
        from bayes_oc.inference.variables import Affine, variable

        sums = self._sums
        model.add_coords(
            {"simulation": self.data.simulations}
            | ({"nest": sums.nests} if len(sums.nests) else {})
        )
        step = sums.record.std() / np.sqrt(len(sums.record))
        centres = {
            "true_mean": sums.record.mean(),
            "simulation_mean": sums.means.mean(1),
            "proxy_offset": 0.0,
        }
        centres |= {"calibration_mean": np.nanmean(sums.instrument)} if len(sums.nests) else {}
        transforms = {name: Affine(centre, step) for name, centre in centres.items()} | {
            "alpha": Affine(1.0, 0.3)
        }
        dims = dict.fromkeys(("alpha", "simulation_mean", "noise_ratio"), "simulation")
        return {
            name: variable(
                name,
                prior,
                "nest" if name.startswith("proxy") else dims.get(name),
                transforms.get(name),
                positive=name not in transforms,
            )
            for name, prior in self._priors.items()
        }

    def _define(self, model: "pm.Model") -> None:
        import pymc as pm
        import pytensor.tensor as pt

        def normal(squares: Any, variance: Any, count: Any = 1.0) -> Any:
            return -(squares / variance + count * pt.log(2 * np.pi * variance)).sum() / 2

        sums, v = self._sums, self._variables(model)
        noise = v["sigma_delta"] * v.get("noise_ratio", np.ones(len(sums.runs)))
        if self._chosen["own_noise"]:
            pm.Deterministic("own_sigma_delta", noise, dims="simulation")
        total = normal(sums.control[0], v["sigma_delta"] ** 2, sums.control[1]) + normal(
            sums.within[0], noise**2, sums.within[1]
        )

        # The simulations are a one-factor model, and what they say of xi is normal.
        anomalies, precision = sums.means - v["simulation_mean"][:, None], sums.runs / noise**2
        xi_variance = 1 / (v["sigma_xi"] ** -2 + (precision * v["alpha"] ** 2).sum())
        xi = xi_variance * ((precision * v["alpha"])[:, None] * anomalies).sum(0)
        times = sums.means.shape[1]
        total += normal((anomalies**2).sum(1), 1 / precision, times)
        total += (
            (xi**2).sum() / xi_variance + times * pt.log(xi_variance / v["sigma_xi"] ** 2)
        ) / 2

        truth = v["true_mean"] + xi[sums.seen]
        variance = xi_variance + v.get("sigma_eta", 0.0) ** 2
        expected, spread = sums.measured * truth, sums.measured * (variance + sums.error_variance)
        if len(sums.nests):
            anchor, slope = v["calibration_mean"], v["proxy_slope"]
            lines = anchor + v["proxy_offset"] + slope * (truth - anchor)[:, None]
            expected += (sums.membership * lines).sum(1)
            spread += (sums.membership * (slope**2 * variance + v["proxy_noise"] ** 2)).sum(1)

            # In the calibration period: the instrument, and each nest given the instrument.
            known, paired = np.isfinite(sums.instrument), np.isfinite(sums.proxies).astype(float)
            measured = np.nan_to_num(sums.instrument) - anchor
            wholly = v["calibration_spread"] ** 2 + sums.error_variance
            gain = v["calibration_spread"] ** 2 / wholly
            misfit = (
                np.nan_to_num(sums.proxies)
                - anchor
                - v["proxy_offset"][:, None]
                - slope[:, None] * gain * measured
            )
            total += normal((known.astype(float) * measured**2).sum(), wholly, float(known.sum()))
            total += normal(
                (paired * misfit**2).sum(1),
                slope**2 * gain * sums.error_variance + v["proxy_noise"] ** 2,
                paired.sum(1),
            )
        total += normal((sums.record - expected) ** 2, spread)
        pm.Deterministic("log_likelihood", pm.Potential("series", total))

    def _finish(self, groups: dict[str, xr.Dataset], settings: dict[str, Any]) -> AmplitudeFit:
        return AmplitudeFit(AmplitudeFit._tree_of(groups, **settings))._diagnose()

    def _simulate(self, rng: np.random.Generator) -> tuple[Self, dict[str, Any]]:
        model = self.model
        from bayes_oc.inference.variables import draw_forward

        v, sums, dataset = (
            draw_forward(model, list(self._priors), 1, rng),
            self._sums,
            self.data.to_dataset(),
        )
        forced, error_sd = dataset["forced"].values, np.sqrt(sums.error_variance)

        def noise(sd: Any, like: np.ndarray) -> np.ndarray:
            return np.asarray(sd * rng.normal(size=like.shape) + 0 * like)

        def proxies(truth: np.ndarray) -> np.ndarray:
            lines = (
                v["calibration_mean"]
                + v["proxy_offset"]
                + v["proxy_slope"] * (truth - v["calibration_mean"])[:, None]
            )
            return np.asarray(lines + noise(v["proxy_noise"], lines))

        xi = v["sigma_xi"] * rng.normal(size=forced.shape[-1])
        mean, alpha, own = (
            np.reshape(x, (-1, 1, 1, 1))
            for x in (v["simulation_mean"], v["alpha"], v["sigma_delta"] * v.get("noise_ratio", 1))
        )
        forced[...] = mean + alpha * xi + noise(own, forced)
        dataset["unforced"].values[...] = noise(v["sigma_delta"], dataset["unforced"].values)
        truth = v["true_mean"] + xi[sums.seen] + noise(v.get("sigma_eta", 0), sums.record)
        record = sums.measured * (truth + noise(error_sd, truth))
        if len(sums.nests):
            record += (sums.membership * proxies(truth)).sum(1)
            past = v["calibration_mean"] + noise(v["calibration_spread"], sums.instrument)
            dataset["calibration_instrumental"].values[0] = past + noise(error_sd, past)
            dataset["calibration_proxy"].values[0, sums.nests] = proxies(past).T + 0 * sums.proxies
        dataset["record"].values[0, sums.seen] = record
        return self._replace(data=ProxyData._of(dataset), priors=self._priors), v
