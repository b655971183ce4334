"""Convergence diagnostics and the standard that a fit is held to."""

import dataclasses
import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.options import SamplerOptions
from bayes_oc.inference.compat import statistic

KEY_RHAT, KEY_ESS = 1.01, 400
ANY_RHAT, ANY_ESS = 1.05, 100
_HOPELESS_RHAT, _MOST_THINNING = 1.2, 8


def flatten(name: str, draws: xr.DataArray) -> tuple[list[str], np.ndarray]:
    """Labels such as `slope[psi]`, and the draws as (chain, draw, label)."""
    draws = draws.transpose("chain", "draw", ...)
    axes = [[str(label) for label in draws[dim].values] for dim in draws.dims[2:]]
    labels = [f"{name}[{', '.join(at)}]" if at else name for at in itertools.product(*axes)]
    return labels, draws.values.reshape(*draws.shape[:2], -1)


def diagnose(quantities: Mapping[str, xr.DataArray], key: bool) -> pd.DataFrame | None:
    """R-hat and bulk ESS of every quantity; a key one's ESS is the lesser of bulk and tail."""
    tables = []
    for name, variable in quantities.items():
        labels, draws = flatten(name, variable)
        varies = np.ptp(draws, axis=(0, 1)) != 0
        if not varies.any():
            continue
        draws = draws[..., varies]
        ess = statistic("ess", draws, method="bulk")
        if key:
            ess = np.minimum(ess, statistic("ess", draws, method="tail"))
        half = draws.shape[1] // 2
        chains = draws if len(draws) > 1 else draws[0, : 2 * half].reshape(2, half, -1)
        columns = {"rhat": statistic("rhat", chains), "ess": ess, "key": key}
        tables.append(pd.DataFrame(columns, index=np.array(labels)[varies]))
    if key and not tables:
        return pd.DataFrame({"rhat": np.nan, "ess": 0.0, "key": True}, index=["every quantity"])
    return pd.concat(tables) if tables else None


@dataclasses.dataclass(frozen=True)
class Diagnostics:
    """Whether the draws can be trusted.

    Key quantities need R-hat <= 1.01 and an effective sample size (ESS) >= 400, all others R-hat <=
    1.05 and ESS >= 100, with no divergences.

    Args:
        table: A row for each quantity, with `rhat`, `ess`, and whether it is `key`.
        divergences: The number of divergent steps in all chains.
    """

    table: pd.DataFrame = dataclasses.field(repr=False)
    divergences: int

    @property
    def max_rhat(self) -> float:
        """The largest R-hat of any quantity."""
        return float(self.table["rhat"].max())

    @property
    def min_ess(self) -> float:
        """The smallest effective sample size of any quantity, in draws."""
        return float(self.table["ess"].min())

    @property
    def problems(self) -> list[str]:
        """What falls short, and what to change."""
        problems, table = [], self.table
        if self.divergences:
            problems.append(
                f"{self.divergences} divergences: raise target_accept or narrow a prior"
            )
        high = table["rhat"][~(table["rhat"] <= np.where(table["key"], KEY_RHAT, ANY_RHAT))]
        if len(high):
            worst = high.fillna(np.inf).idxmax()
            advice = (
                "raise tune and draws"
                if high[worst] < _HOPELESS_RHAT
                else (
                    "the chains may be in different modes; compare them, "
                    "and raise tune or change the priors or models"
                )
            )
            problems.append(f"R-hat is {high[worst]:.3f} for {worst}: {advice}")
        low = table["ess"][table["ess"] < np.where(table["key"], KEY_ESS, ANY_ESS)]
        if len(low):
            problems.append(f"ESS is {low.min():.0f} for {low.idxmin()}: raise draws")
        return problems

    @property
    def converged(self) -> bool:
        """Whether there are no `problems`."""
        return not self.problems

    def to_dict(self) -> dict[str, float | int | bool]:
        """Summarise the diagnostics in plain values.

        Returns:
            `max_rhat`, `min_ess`, `divergences` and `converged`; and `key_max_rhat` and
            `key_min_ess`, which are of the key quantities alone.
        """
        key = self.table[self.table["key"]]
        return {
            "max_rhat": self.max_rhat,
            "min_ess": self.min_ess,
            "divergences": self.divergences,
            "key_max_rhat": float(key["rhat"].max()),
            "key_min_ess": float(key["ess"].min()),
            "converged": self.converged,
        }

    def __repr__(self) -> str:
        return (
            f"{'Converged' if self.converged else 'NOT converged'}: largest R-hat "
            f"{self.max_rhat:.3f}, smallest ESS {self.min_ess:.0f}, {self.divergences} divergences."
        )


def shortfall(diagnostics: Diagnostics) -> float:
    """About how many times as long the chains must be. It is 1 if more length is no help."""
    if (
        diagnostics.converged
        or diagnostics.divergences
        or not diagnostics.max_rhat < _HOPELESS_RHAT
    ):
        return 1.0
    table, key = diagnostics.table, diagnostics.table["key"]
    by_size = np.where(key, KEY_ESS, ANY_ESS) / table["ess"].clip(lower=1)
    by_rhat = (table["rhat"] - 1) / (np.where(key, KEY_RHAT, ANY_RHAT) - 1)
    # Both are noisy, and a step that falls short costs less than one that goes too far.
    return float(np.clip(max(by_size.max(), by_rhat.max()), 1.25, 2))


def remedy(diagnostics: Diagnostics, options: SamplerOptions) -> SamplerOptions | None:
    """Settings for another attempt, or None if chains this far apart need a look instead."""
    if diagnostics.converged or not options.retries or not diagnostics.max_rhat < _HOPELESS_RHAT:
        return None
    table = diagnostics.table
    lack = (np.where(table["key"], KEY_ESS, ANY_ESS) / table["ess"].clip(lower=1)).max()
    longer = max(2.5 * lack, 2) if len(diagnostics.problems) > bool(diagnostics.divergences) else 1
    refusal = (1 - options.target_accept) / (4 if diagnostics.divergences else 1)
    return dataclasses.replace(
        options,
        thin=max(options.thin, min(_MOST_THINNING, int(np.ceil(options.thin * longer)))),
        tune=options.tune * 3 // 2,
        target_accept=1 - refusal,
        retries=options.retries - 1,
    )
