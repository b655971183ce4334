"""Replicas of a constraint's data, and how unusual the real data are among them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.options import stream
from bayes_oc.core.result import TableResult, TableSettings
from bayes_oc.errors import listed
from bayes_oc.inference.fit import stacked

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LARGEST_LOG = np.log(np.finfo(float).max)


@dataclass(frozen=True, kw_only=True)
class PredictiveSettings(TableSettings):
    stage: str


class PredictiveCheck(TableResult):
    """Statistics of the data beside those of replicas; a `p_value` near 0 or 1 is a misfit."""

    kind = "predictive check"
    settings: PredictiveSettings

    @classmethod
    def _from(
        cls, stage: str, replicas: xr.Dataset, statistics: dict[str, tuple[float, np.ndarray]]
    ) -> "PredictiveCheck":
        rows = {
            name: (seen, *np.quantile(drawn, [0.05, 0.5, 0.95]), np.mean(drawn >= seen))
            for name, (seen, drawn) in statistics.items()
        }
        table = pd.DataFrame.from_dict(
            rows, orient="index", columns=["data", "lower", "median", "upper", "p_value"]
        )
        drawn = xr.Dataset({"value": (("statistic", "draw"), [x for _, x in statistics.values()])})
        return cls.from_table(
            table.rename_axis("statistic"), {"replicas": replicas, "statistics": drawn}, stage=stage
        )

    @property
    def replicas(self) -> xr.Dataset:
        """The simulated data sets, along `draw`."""
        return self.group("replicas")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw where each statistic falls among the replicas.

        Args:
            ax: The axes to draw on; by default those of a new figure.

        Returns:
            The axes.
        """
        from bayes_oc.constraints.figures.validation import draw_predictive_check

        return draw_predictive_check(self.summary(), self.settings.stage, ax)

    def headline(self) -> str:
        """Which statistics of the data are unusual, in words."""
        p = self.summary()["p_value"]
        odd = p.index[(p < 0.01) | (p > 0.99)]
        verdict = f"the data are unusual in: {listed(odd)}" if len(odd) else "nothing is unusual"
        return f"{self.settings.stage.capitalize()} predictive check: {verdict}."


def _statistics(x: np.ndarray, y: np.ndarray, gaps: np.ndarray) -> dict[str, np.ndarray]:
    """What a straight line with even, normal scatter would get wrong."""
    x, centred = np.where(gaps, np.nan, x), y - y.mean(1, keepdims=True)
    x = np.where(gaps, 0, x - np.nanmean(x, 1, keepdims=True))
    x = x / x.std(1, keepdims=True)
    line = (x @ (np.linalg.pinv(x) @ centred[..., None]))[..., 0]
    residuals = (centred - line) / (centred - line).std(1, keepdims=True).clip(1e-300)
    line = line / line.std(1, keepdims=True)
    return {
        "mean of Y": y.mean(1),
        "spread of Y": y.std(1),
        "largest residual": np.abs(residuals).max(1),
        "skewness of residuals": (residuals**3).mean(1),
        "curvature": (residuals * line**2).mean(1),
        "growth of scatter": (np.abs(residuals) * line).mean(1),
    }


def predictive_check(
    source: Any, posterior: xr.Dataset | None, draws: int, seed: int
) -> PredictiveCheck:
    """Of a `HEC` or a `ClimLoco`, under its prior or given `posterior`."""
    model = source.model
    from bayes_oc.inference.evaluation import draw_forward, labelled, observed_values

    rng, draws, seen, free = stream(seed, "predictive"), max(draws, 2), observed_values(model), None
    if posterior is not None:
        chosen = rng.integers(posterior.sizes["chain"] * posterior.sizes["draw"], size=draws)
        free = {rv.name: stacked(posterior[rv.name])[chosen] for rv in model.free_RVs}
    with np.errstate(over="ignore"):
        drawn = draw_forward(model, [*seen, "prediction"], draws, rng, free)
    statistics = {
        f"observed {name}": (seen["observed"][i], drawn["observed"][:, i])
        for i, name in enumerate(model.coords["predictor"])
    }
    if "y" in drawn and source.data.models:
        with np.errstate(all="ignore"):  # A wide prior overflows under the log link.
            link = np.log if source._chosen.link == "log" else np.asarray
            linked = np.nan_to_num(link(drawn["y"]), posinf=_LARGEST_LOG, neginf=-_LARGEST_LOG)
        gaps = np.isnan(seen["x"])
        actual = _statistics(seen["x"][None], link(seen["y"])[None], gaps)
        replicated = _statistics(drawn["x"], linked, gaps)
        statistics |= {name: (actual[name][0], replicated[name]) for name in actual}
    replicas = xr.Dataset({name: labelled(model, name, x, "draw") for name, x in drawn.items()})
    return PredictiveCheck._from(
        "prior" if posterior is None else "posterior", replicas, statistics
    )
