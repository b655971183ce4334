"""The paper's Statistical Model 1 as a PyMC model, with the latent series integrated out."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.estimate import Estimate, SampleEstimate, StudentEstimate
from bayes_oc.core.options import SamplerOptions
from bayes_oc.core.priors import Prior, Priors
from bayes_oc.core.settings import fields_of
from bayes_oc.errors import InputError, listed
from bayes_oc.inference.assumptions import Assumption
from bayes_oc.inference.fit import Fit, FitSettings, Quantities
from bayes_oc.inference.model import BayesianModel
from bayes_oc.labelled import matching
from bayes_oc.proxies.data.proxy_data import ProxyData
from bayes_oc.proxies.data.region import Region
from bayes_oc.proxies.model.assumptions import of_amplitude

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.axes import Axes

_SIGNED = ("alpha", "true_mean", "simulation_mean", "calibration_mean", "proxy_offset")


@dataclass(frozen=True, kw_only=True)
class AmplitudeOptions:
    own_noise: bool
    true_variability: bool


@dataclass(frozen=True, kw_only=True)
class AmplitudeSettings(FitSettings):
    options: AmplitudeOptions


class AmplitudeFit(Fit):
    """The posterior of `AmplitudeModel`."""

    kind = "amplitude fit"
    settings: AmplitudeSettings

    def amplitude(self, simulation: str) -> SampleEstimate:
        """The posterior of one simulation's alpha: its forced response over the true one.

        Args:
            simulation: Its name.

        Returns:
            A ratio, which is 1 if the response has the true size, and 0 if there is none.
        """
        alpha = self.posterior["alpha"]
        [at] = matching.chosen("simulation", [simulation], alpha["simulation"])
        return SampleEstimate(alpha.isel(simulation=at))

    def probability_closer(self) -> pd.DataFrame:
        """The probability that the row's simulation is closer to the truth than the column's.

        The distance is the expected D^2, which differs by (alpha - 1)^2 var(xi) + var(delta).

        Returns:
            Probabilities (simulation, simulation), with NaN on the diagonal.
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
        """Draw each simulation's amplitude, with a line at the true size.

        Args:
            ax: The axes to draw on; by default those of a new figure.
            level: The probability of the central interval.

        Returns:
            The axes.
        """
        rows = {
            name: self.amplitude(name).to_dict(level)
            for name in self.posterior["simulation"].values
        }
        table = pd.DataFrame(rows).T.sort_values("median")
        from bayes_oc.core.forest_plots import plot_intervals

        return plot_intervals(
            table,
            target="Amplitude of the forced response",
            level=level,
            reference=1.0,
            ax=ax,
        )

    def quantities(self) -> Quantities:
        return {"alpha": self.posterior["alpha"]}

    def summary_quantities(self) -> Quantities:
        shown = ("alpha", "sigma_xi", "sigma_eta", "sigma_delta", "proxy_slope", "proxy_noise")
        return {name: self.posterior[name] for name in shown if name in self.posterior}

    def closed_form(self) -> tuple[dict[str, tuple[xr.DataArray, Estimate]], str]:
        data, options = ProxyData.from_dataset(self.group("input_data")), self.settings.options
        region = Region(data)
        if (
            options.true_variability
            or options.own_noise
            or len(region.nests)
            or region.error_variance
            or len(region.seen) < region.means.shape[1]
        ):
            raise InputError(
                "There is a closed form only if the forced response is seen exactly: "
                "an instrumental "
                "record with no error and no gaps, true_variability=False and own_noise=False."
            )
        z = region.record - region.record.mean()
        x = region.means - region.means.mean(1, keepdims=True)
        slopes = x @ z / (z @ z)
        squares = (
            region.runs @ ((x - np.outer(slopes, z)) ** 2).sum(1)
            + region.replicates @ region.replicates
            + region.controls @ region.controls
        )
        df = len(x) * (len(z) - 2) + len(region.replicates) + len(region.controls)
        scales = np.sqrt(squares / df / (region.runs * (z @ z)))
        pairs: dict[str, tuple[xr.DataArray, Estimate]] = {
            f"alpha[{name}]": (
                self.posterior["alpha"].sel(simulation=name),
                StudentEstimate(slope, scale, df),
            )
            for name, slope, scale in zip(data.simulations, slopes, scales, strict=True)
        }
        is_reference = not self.priors["alpha"].is_proper
        return pairs, "" if is_reference else 'The closed form is for the "reference" priors.'

    def headline(self) -> str:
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

    Examples:
        >>> boc.AmplitudeModel(boc.datasets.synthetic_millennium()).priors["alpha"]
        Normal(mu=1, sigma=1)
    """

    fit_class = AmplitudeFit
    sampler_defaults: ClassVar[Mapping[str, Any]] = {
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
        at = [0] if region is None else matching.chosen("region", [region], data.regions)
        self.data = ProxyData.from_dataset(data._dataset.isel(region=at))
        self._region = Region(self.data)
        self._chosen = AmplitudeOptions(
            own_noise=bool(own_noise), true_variability=bool(true_variability)
        )
        if (np.isfinite(self._region.proxies).sum(1) < 5).any():
            raise InputError(
                "Fewer than five time units overlap the instrumental record: use a shorter unit."
            )
        super().__init__(priors, data=self.data, **fields_of(self._chosen))

    @property
    def named_priors(self) -> Mapping[str, Priors]:
        return {
            "reference": {
                "alpha": Prior("Flat"),
                "simulation_mean": Prior("Flat"),
                "sigma_delta": Prior("Jeffreys"),
            }
        }

    def default_priors(self) -> dict[str, Prior]:
        region = self._region
        size, noise = region.record.std(), np.sqrt(np.mean(region.controls**2))
        priors = {
            "alpha": Prior("Normal", mu=1, sigma=1),
            "sigma_xi": Prior("LogNormal", mu=np.log(size / 2), sigma=1),
            "sigma_delta": Prior("LogNormal", mu=np.log(noise), sigma=1),
            "true_mean": Prior("Normal", mu=region.record.mean(), sigma=5 * size),
            "simulation_mean": Prior(
                "Normal", mu=region.means.mean(1), sigma=5 * (size + region.means.std(1))
            ),
        }
        if self._chosen.true_variability:
            priors["sigma_eta"] = Prior("LogNormal", mu=np.log(size / 2), sigma=1)
        if self._chosen.own_noise:
            priors["noise_ratio"] = Prior("LogNormal", mu=0, sigma=0.7)
        if len(region.nests):
            spread = np.nanstd(region.instrument)
            priors |= {
                "proxy_slope": Prior("LogNormal", mu=0, sigma=0.7),
                "proxy_offset": Prior("Normal", mu=0, sigma=2 * spread),
                "proxy_noise": Prior("LogNormal", mu=np.log(spread / 2), sigma=1),
                "calibration_mean": Prior(
                    "Normal", mu=np.nanmean(region.instrument), sigma=5 * spread
                ),
                "calibration_spread": Prior("LogNormal", mu=np.log(spread), sigma=1),
            }
        return priors

    def assumptions(self) -> list[Assumption]:
        return of_amplitude(self.priors)

    def inputs(self) -> dict[str, xr.Dataset]:
        return {"data": self.data._dataset}

    @classmethod
    def from_inputs(cls, inputs: Mapping[str, xr.Dataset], **options: Any) -> Self:
        return cls(ProxyData.from_dataset(inputs["data"]), **options)

    def define(self, model: "pm.Model") -> None:
        import pymc as pm

        from bayes_oc.proxies.model.distribution import OneFactorNormal, factor_given

        region, variables = self._region, self._variables(model)
        noise = variables["sigma_delta"] * variables.get("noise_ratio", np.ones(len(region.runs)))
        if self._chosen.own_noise:
            pm.Deterministic("own_sigma_delta", noise, dims="simulation")
        pm.Normal("controls", 0, variables["sigma_delta"], observed=region.controls)
        if len(region.replicates):
            pm.Normal("replicates", 0, noise[region.replicate_of], observed=region.replicates)

        # A mean run is alpha xi + delta, and the truth is xi + eta.
        runs = pm.Data("number_of_runs", region.runs, dims="simulation")
        forced = (
            variables["simulation_mean"],
            variables["alpha"],
            noise / runs**0.5,
            variables["sigma_xi"],
        )
        series = OneFactorNormal(
            "series", *forced, observed=region.means.T, dims=("time", "simulation")
        )
        xi, xi_variance = factor_given(series, *forced)
        truth, variance = (
            variables["true_mean"] + xi[region.seen],
            xi_variance + variables.get("sigma_eta", 0) ** 2,
        )

        # The record is the instrument where that has data, and a nest of proxies elsewhere.
        expected = region.measured * truth
        spread = region.measured * (variance + region.error_variance)
        if len(region.nests):
            self._calibration_period(variables)
            proxies, proxy_variance = _proxy(
                variables,
                truth[:, None],
                variance + region.sampling_variance[:, None],
                region.sparseness[:, None],
            )
            expected += (region.membership * proxies).sum(1)
            spread += (region.membership * proxy_variance).sum(1)
        pm.Normal("record", expected, spread**0.5, observed=region.record, dims="record_time")

    def _variables(self, model: "pm.Model") -> dict[str, Any]:
        """Add the coordinates, and a variable for each named prior."""
        from bayes_oc.inference.parts.variables import from_prior

        region, times = self._region, self.data._dataset["time"].values
        model.add_coords(
            {"simulation": self.data.simulations, "time": times, "record_time": times[region.seen]}
            | ({"nest": region.nests} if len(region.nests) else {})
        )
        dims = dict.fromkeys(("alpha", "simulation_mean", "noise_ratio"), "simulation")
        dims |= dict.fromkeys(("proxy_slope", "proxy_offset", "proxy_noise"), "nest")
        return {
            name: from_prior(name, prior, dims.get(name), positive=name not in _SIGNED)
            for name, prior in self.priors.items()
        }

    def _calibration_period(self, variables: dict[str, Any]) -> None:
        """Add the likelihood of the instrument, and of each nest of proxies given that."""
        import pymc as pm

        region, anchor, signal = (
            self._region,
            variables["calibration_mean"],
            variables["calibration_spread"] ** 2,
        )
        total = signal + region.error_variance
        instrument = pm.Normal("instrument", anchor, total**0.5, observed=region.instrument)
        truth = anchor + signal / total * (instrument - anchor)
        proxies, variance = _proxy(
            variables, truth[:, None], signal / total * region.error_variance
        )
        nest, time = np.isfinite(region.proxies).nonzero()
        proxy_values = region.proxies[nest, time]
        pm.Normal(
            "calibration_proxies", proxies[time, nest], variance[nest] ** 0.5, observed=proxy_values
        )

    def precondition(
        self, model: "pm.Model", options: SamplerOptions, earlier: xr.Dataset | None
    ) -> "pm.Model":
        """Sample each mean as its distance from the data's mean, in standard errors."""
        from bayes_oc.inference.evaluation import observed_values
        from bayes_oc.inference.parts.transforms import Affine, with_coordinates

        region = self._region
        observed = {"record": region.record, "series": region.means.T} | observed_values(model)
        step = observed["record"].std() / np.sqrt(len(region.record))
        centres = {
            "true_mean": observed["record"].mean(),
            "simulation_mean": observed["series"].mean(0),
        }
        if "instrument" in observed:
            centres |= {"calibration_mean": observed["instrument"].mean(), "proxy_offset": 0.0}
        transforms = {name: Affine(centre, step) for name, centre in centres.items()}
        return with_coordinates(model, transforms | {"alpha": Affine(1.0, 0.3)})


def _proxy(
    variables: dict[str, Any], truth: Any, variance: Any, sparseness: Any = 1.0
) -> tuple[Any, Any]:
    """The mean and variance of each nest of proxies, from those of the true temperature."""
    anchor, slope = variables["calibration_mean"], variables["proxy_slope"]
    line = anchor + variables["proxy_offset"] + slope * (truth - anchor)
    return line, slope**2 * variance + sparseness * variables["proxy_noise"] ** 2
