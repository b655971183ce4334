"""The real world's projected warming, as whole trajectories."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc import series
from bayes_oc.ebm import physics
from bayes_oc.ebm._trajectories import simulate
from bayes_oc.ebm.data import observed_run, scenario_run
from bayes_oc.ebm.fit import CELSIUS, EnsembleFit, stacked, unstacked
from bayes_oc.errors import InputError, check_level, listed, notify
from bayes_oc.inference.estimate import Interval, SampleEstimate, StudentEstimate
from bayes_oc.inference.model import Quantities
from bayes_oc.inference.options import stream
from bayes_oc.inference.result import draw_figure
from bayes_oc.series import Period

if TYPE_CHECKING:
    from matplotlib.axes import Axes

When = int | Period | None
_FAIR_COLUMNS = (
    "gamma_autocorrelation",
    *(f"ocean_heat_{kind}[{box}]" for kind in ("capacity", "transfer") for box in range(3)),
    *("deep_ocean_efficacy", "sigma_eta", "sigma_xi", "forcing_4co2"),
)


class Projection(EnsembleFit):
    """The real world's warming in every year, given the ensemble and the observations.

    `when` is a year or a period (first, last), by default the last year. `baseline` is a period,
    by default that of the observations. Trajectories carry natural variability, but no observation
    error.
    """

    _kind = "projection"

    @classmethod
    def _from_real_world(
        cls, groups: dict[str, xr.Dataset], observations: xr.Dataset, settings: dict[str, Any]
    ) -> Self:
        posterior, ensemble = groups["posterior"], groups["input_ensemble"]
        warming, flux = simulate(
            stacked(posterior["real_log_phi"]),
            scenario_run(ensemble),
            stream(settings.get("real_world_seed", settings["sampler"]["seed"]), "trajectories"),
            stacked(posterior["nu"]),
            observed_run(ensemble, observations),
        )
        predictions = {
            "warming": unstacked(warming, posterior, "year", units=CELSIUS),
            "flux": unstacked(flux, posterior, "year", units="W m-2"),
        }
        more = {"predictions": xr.Dataset(predictions), "input_observations": observations}
        return cls(cls._tree_of(groups | more, **settings))

    @property
    def observations(self) -> xr.Dataset:
        return self._input("observations")

    @property
    def kappa(self) -> float:
        return float(self._settings["options"]["kappa"])

    @property
    def ecs(self) -> SampleEstimate:
        """The real world's equilibrium climate sensitivity, F_C / k1."""
        return SampleEstimate(physics.ecs(self.posterior["real_log_phi"].values), units=CELSIUS)

    @property
    def tcr(self) -> SampleEstimate:
        """The real world's transient climate response."""
        return SampleEstimate(physics.tcr(self.posterior["real_log_phi"].values), units=CELSIUS)

    def trajectories(self, baseline: Period | None = None) -> xr.DataArray:
        """Warming (chain, draw, year); the past is drawn conditional on the observations."""
        warming = self._group("predictions")["warming"]
        return (warming - self._offset(baseline)).assign_attrs(warming.attrs)

    def warming(self, when: When = None, baseline: Period | None = None) -> SampleEstimate:
        """The distribution of warming in a year, or of its mean over a period."""
        return SampleEstimate(self._warming(when, baseline), units=CELSIUS)

    def interval(
        self, when: When = None, level: float = 0.9, baseline: Period | None = None
    ) -> Interval:
        """The central credible interval of warming in a year or a period."""
        return self.warming(when, baseline).interval(level)

    def exceedance(
        self, threshold: float, when: When = None, baseline: Period | None = None
    ) -> float:
        """The probability that warming in a year or a period is above `threshold`."""
        return float(self.warming(when, baseline).exceedance(threshold))

    def crossing_year(
        self, threshold: float, window: int = 20, baseline: Period | None = None
    ) -> SampleEstimate:
        """The first year in which the centred `window`-year mean is above `threshold`.

        Twenty years is the IPCC's convention. A trajectory that never crosses counts as infinity,
        so `.exceedance(year)` is the probability of not having crossed by then.
        """
        paths = self.trajectories(baseline)
        if not 1 <= window <= paths.sizes["year"]:
            raise InputError(f"window must be from 1 to {paths.sizes['year']} years: {window}.")
        above = stacked(paths.rolling(year=window, center=True).mean()) > threshold
        return SampleEstimate(np.where(above.any(1), paths["year"].values[above.argmax(1)], np.inf))

    def table(self, level: float = 0.9, baseline: Period | None = None) -> pd.DataFrame:
        """Warming by year: mean, median, interval, and the probabilities above 1.5 and 2."""
        paths = self.trajectories(baseline)
        draws, tail = stacked(paths), (1 - check_level(level)) / 2
        lower, median, upper = np.quantile(draws, [tail, 0.5, 1 - tail], axis=0)
        columns = {"mean": draws.mean(0), "median": median, "lower": lower, "upper": upper}
        columns |= {f"p_above_{x}": (draws > x).mean(0) for x in (1.5, 2.0)}
        return pd.DataFrame(columns, index=paths.indexes["year"])

    def parameter_table(self) -> pd.DataFrame:
        """Posterior means of the 13 parameters of each model and of the real world."""
        table = super().parameter_table()
        table.loc["Real world"] = np.exp(stacked(self.posterior["real_log_phi"])).mean(0)
        return table

    def to_fair(self) -> pd.DataFrame:
        """The real world's draws under FaIR's column names. FaIR has no forcing discrepancy."""
        phi = np.exp(stacked(self.posterior["real_log_phi"]))[:, : physics.ABRUPT_PARAMETERS]
        phi[:, physics.F_C] *= 2
        return pd.DataFrame(phi, columns=list(_FAIR_COLUMNS))

    def plot(
        self,
        ax: "Axes | None" = None,
        level: float = 0.9,
        baseline: Period | None = None,
        comparison: StudentEstimate | None = None,
    ) -> "Axes":
        """The projection with the observations; `comparison` is from `anomaly_method`."""
        options = {"level": level, "baseline": baseline, "comparison": comparison}
        return draw_figure("plot_projection", self, ax=ax, **options)

    def _offset(self, baseline: Period | None) -> Any:
        """The observed mean over `baseline`, or each trajectory's own if a year is unseen."""
        if baseline is None:
            return 0.0
        own = series.select_period(self._group("predictions")["warming"], baseline, "baseline")
        observed = self.observations["temperature"].reindex(year=own["year"])
        return observed.mean().item() if observed.notnull().all() else own.mean("year")

    def _warming(self, when: When, baseline: Period | None = None) -> xr.DataArray:
        year = self._last_year if when is None else when
        period = year if isinstance(year, tuple | list) else (year, year)
        if len(period) != 2 or any(end != int(end) for end in period):
            raise InputError(f"Expected a year or a period (first, last); got {when}.")
        return series.period_mean(self.trajectories(baseline), period)

    @property
    def _last_year(self) -> int:
        return int(self.posterior["year"][-1])

    def _baseline_words(self, baseline: Period | None = None) -> str:
        period = self.observations.attrs.get("baseline") if baseline is None else baseline
        return "pre-industrial" if period is None else f"{period[0]}-{period[1]}"

    def _quoted(self) -> Quantities:
        log_phi = stacked(self.posterior["real_log_phi"])
        return {
            f"warming in {self._last_year}": self._warming(None),
            "ECS": unstacked(physics.ecs(log_phi), self.posterior, units=CELSIUS),
            "TCR": unstacked(physics.tcr(log_phi), self.posterior, units=CELSIUS),
        }

    def _simulated(self) -> Quantities:
        return super()._simulated() | {"final_warming": self._warming(None)}

    def _key_quantities(self) -> Quantities:
        real = self.posterior["real_log_phi"].sel(parameter=["k1", "F_C"])
        return super()._key_quantities() | {"real_log_phi": real}

    def _diagnose(self, known: pd.DataFrame | None = None) -> Self:
        if known is not None:
            # What was diagnosed for the ensemble holds; the real world is new.
            known = known[known.index.str.match(r"(log_phi|mu|covariance|nu)\[|log_likelihood")]
        if cut := self._settings.get("cut"):
            inner = {"rhat": cut["rhat"], "ess": np.nan, "key": False}
            known = pd.concat([known, pd.DataFrame(inner, index=["the real world's inner chains"])])
        return super()._diagnose(known)

    def _headline(self) -> str:
        return f"{self._sentence(0.9)} {self.diagnostics!r}"

    def _sentence(self, level: float) -> str:
        name = self.observations.attrs.get("name", "the observations")
        return (
            f"Warming in {self._last_year} above {self._baseline_words()} is "
            f"{self.warming().describe(level)}, from {self._description()} and {name} "
            f"to {int(self.observations['year'][-1])}."
        )


def anomaly_method(
    temperature: xr.DataArray,
    observations: xr.Dataset,
    reference: Period | None = None,
    when: When = None,
) -> StudentEstimate:
    """The IPCC's method: the models' change from `reference`, plus the warming observed by then.

    `temperature` is (model, year), on any baseline. The result is normal with the models' mean and
    standard deviation, for every year or, with `when`, for one year or period. `reference` is by
    default 1850-1900, as in Sansom et al., or from the first year of the data; AR5 used 1986-2005.
    """
    if reference is None:
        first = max(1850, int(observations["year"][0]), int(temperature["year"][0]))
        reference = (first, max(1900, first + 19))
    observed = series.period_mean(observations["temperature"], reference).item()
    runs = series.anomaly(temperature, reference) + observed
    if len(lacking := runs["model"].values[runs.count("year").values == 0]):
        notify(f"Left out, with no data in {reference[0]}-{reference[1]}: {listed(lacking)}.")
    if when is not None:
        runs = series.period_mean(runs, when if isinstance(when, tuple) else (when, when))
    runs = runs.where(runs.count("model") > 1)
    return StudentEstimate(runs.mean("model"), runs.std("model", ddof=1), units=CELSIUS)
