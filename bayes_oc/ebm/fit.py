"""The fitted ensemble: the slow stage, from which any number of projections follow."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_oc.ebm import physics
from bayes_oc.ebm._real_world import RealWorld, sample_cut
from bayes_oc.ebm._timeline import Timeline
from bayes_oc.ebm._trajectories import simulate
from bayes_oc.ebm.data import check_observations, observed_run, scenario_run
from bayes_oc.errors import InputError
from bayes_oc.inference.model import Fit, Quantities
from bayes_oc.inference.options import resolve_seed, stream
from bayes_oc.inference.result import draw_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayes_oc.ebm.projection import Projection

CELSIUS = "°C"


def check_kappa(kappa: float) -> float:
    if not 0 < kappa < np.inf:
        raise InputError(f"kappa must be positive (1 treats the real world as a model): {kappa}.")
    return float(kappa)


def stacked(draws: xr.DataArray) -> np.ndarray:
    """(chain, draw, ...) as (chain * draw, ...)."""
    return draws.values.reshape(-1, *draws.shape[2:])


def unstacked(values: np.ndarray, like: xr.Dataset, *dims: str, **attrs: str) -> xr.DataArray:
    names = ("chain", "draw", *dims)
    shaped = values.reshape([like.sizes[name] for name in names])
    return xr.DataArray(shaped, {name: like[name].values for name in names}, names, attrs=attrs)


class EnsembleFit(Fit):
    """The posterior of `HierarchicalEBM` for the climate models."""

    _kind = "ensemble"

    @property
    def ensemble(self) -> xr.Dataset:
        """The runs and forcing that were fitted."""
        return self._input("ensemble")

    @property
    def shared_discrepancy(self) -> xr.DataArray:
        """Draws of alpha, the running sum of nu, in W m-2 (chain, draw, year)."""
        return self.posterior["nu"].cumsum("year").assign_coords(year=self.posterior["year"])

    def parameter_table(self) -> pd.DataFrame:
        """Posterior means of each model's 13 parameters: the paper's Table 2."""
        phi = xr.apply_ufunc(np.exp, self.posterior["log_phi"])
        return pd.DataFrame(phi.mean(("chain", "draw")).to_pandas())

    def new_model(self, seed: int | None = None) -> xr.Dataset:
        """A new climate model for each draw: its `log_phi`, `ecs`, `tcr` and `warming` by year.

        The warming is relative to the model's pre-industrial state.
        """
        rng = stream(self.seed if seed is None else resolve_seed(seed), "new model")
        log_phi, posterior = self._new_parameters(rng), self.posterior
        warming, _ = simulate(log_phi, scenario_run(self.ensemble), rng, stacked(posterior["nu"]))
        return xr.Dataset(
            {
                "log_phi": unstacked(log_phi, posterior, "parameter"),
                "ecs": unstacked(physics.ecs(log_phi), posterior, units=CELSIUS),
                "tcr": unstacked(physics.tcr(log_phi), posterior, units=CELSIUS),
                "warming": unstacked(warming, posterior, "year", units=CELSIUS),
            }
        )

    def constrain(
        self, observations: xr.Dataset, kappa: float = 1.0, seed: int | None = None
    ) -> "Projection":
        """Project the real world from its observed temperature, without refitting the ensemble.

        Args:
            observations: `temperature` and `sd` by year, as anomalies from an early baseline.
            kappa: The real world's log-parameters are Normal(mu, kappa^2 covariance).
            seed: By default that of the fit.
        """
        return self._constrain(observations, kappa, seed)._warn()

    def _constrain(self, observations: xr.Dataset, kappa: float, seed: int | None) -> "Projection":
        from bayes_oc.ebm.projection import Projection

        settings, posterior = self._settings, self.posterior
        if settings["options"]["joint"]:
            raise InputError("This joint fit has already seen observations: refit to change them.")
        settings["options"]["kappa"] = check_kappa(kappa)
        settings["real_world_seed"] = self.seed if seed is None else resolve_seed(seed)
        observations = check_observations(observations, posterior["year"].values)
        problem = RealWorld(
            Timeline(observed_run(self.ensemble, observations)),
            stacked(posterior["mu"]),
            kappa**2 * stacked(posterior["covariance"]),
            stacked(posterior["nu"])[:, : observations.sizes["year"]],
            settings["options"]["ordered"],
        )
        with threadpool_limits(1):
            drawn, settings["cut"] = sample_cut(problem, stream(settings["real_world_seed"], "cut"))
        groups = {
            "posterior": posterior.assign(real_log_phi=unstacked(drawn, posterior, "parameter")),
            "sample_stats": self._group("sample_stats"),
            "input_ensemble": self.ensemble,
        }
        known = self.diagnostics.table if "diagnostics" in self._tree.children else None
        return Projection._from_real_world(groups, observations, settings)._diagnose(known)

    def plot(self, ax: "Axes | None" = None, level: float = 0.9) -> "Axes":
        """The shared forcing discrepancy: the paper's figure 3."""
        return draw_figure("plot_discrepancy", self, level=level, ax=ax)

    def _new_parameters(self, rng: np.random.Generator) -> np.ndarray:
        mu, covariance = (stacked(self.posterior[name]) for name in ("mu", "covariance"))
        return physics.draw_parameters(mu, covariance, self._settings["options"]["ordered"], rng)

    def _quoted(self) -> Quantities:
        ecs = physics.ecs(self._new_parameters(stream(self.seed, "new model")))
        return {"ECS of a new model": unstacked(ecs, self.posterior, units=CELSIUS)}

    def _summarised(self) -> Quantities:
        return self._quoted() | {"sigma_nu": self.posterior["sigma_nu"]}

    def _key_quantities(self) -> Quantities:
        log_phi = self.posterior["log_phi"].sel(parameter=["k1", "F_C"])
        return self._summarised() | {"log_phi": log_phi}

    def _parameters(self) -> Quantities:
        posterior = self.posterior
        rows, columns = np.tril_indices(13)
        labels = [
            f"{physics.PARAMETERS[i]}, {physics.PARAMETERS[j]}"
            for i, j in zip(rows, columns, strict=True)
        ]
        triangle = xr.DataArray(
            posterior["covariance"].values[..., rows, columns],
            {"pair": labels},
            ("chain", "draw", "pair"),
        )
        return super()._parameters() | {"covariance": triangle}

    def _description(self) -> str:
        attrs: dict[Any, Any] = self.ensemble.attrs
        words = [str(self.ensemble.sizes["model"]), attrs.get("name", "climate"), "models"]
        return " ".join(words) + (f" under {attrs['scenario']}" if "scenario" in attrs else "")

    def _headline(self) -> str:
        return f"Energy balance fit to {self._description()}. {self.diagnostics!r}"
