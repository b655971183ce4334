"""Holding a posterior against its closed form."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.estimate import Estimate, SampleEstimate
from bayes_oc.core.result import TableResult, TableSettings
from bayes_oc.errors import InputError, listed
from bayes_oc.inference.compat import statistic
from bayes_oc.inference.fit import Fit


@dataclass(frozen=True, kw_only=True)
class CheckSettings(TableSettings):
    tolerance: float
    note: str


class ClosedFormCheck(TableResult):
    """`summary()` has the posterior, the closed form and their gap in Monte Carlo errors."""

    kind = "closed-form check"
    settings: CheckSettings

    @property
    def largest_gap(self) -> float:
        """The largest difference from the closed form, in Monte Carlo standard errors."""
        return float(np.abs(self.summary()["gap"].to_numpy()).max())

    @property
    def passed(self) -> bool:
        """Whether every gap is within the tolerance."""
        return self.largest_gap <= self.settings.tolerance

    def headline(self) -> str:
        verdict = "agrees with" if self.passed else "DIFFERS from"
        return (
            f"The posterior {verdict} the closed form: the largest gap is {self.largest_gap:.1f} "
            f"Monte Carlo standard errors. {self.settings.note}"
        ).strip()


def _compare(draws: xr.DataArray, exact: Estimate) -> dict[str, tuple[float, float, float]]:
    values, sample = draws.transpose("chain", "draw").values, SampleEstimate(draws)
    rows: dict[str, Any] = {}
    # Heavy tails leave a distribution without these moments.
    if np.isfinite(exact.sd):
        rows["mean"] = (sample.mean, exact.mean, float(statistic("mcse", values, method="mean")))
        # By the delta method, because ArviZ 0.23's own formula fails with current NumPy.
        of_variance = float(statistic("mcse", (values - sample.mean) ** 2, method="mean"))
        rows["sd"] = (sample.sd, exact.sd, of_variance / (2 * sample.sd))
    for p in (0.05, 0.5, 0.95):
        error = float(statistic("mcse", values, method="quantile", prob=p))
        rows[f"{p:.0%} quantile"] = (sample.quantile(p), exact.quantile(p), error)
    return rows


def check_closed_form(
    fit: Fit, against: Estimate | None = None, tolerance: float = 4.0
) -> ClosedFormCheck:
    """Compare the mean, spread and quantiles of a posterior with its closed form.

    Args:
        fit: A fit of `HEC`, `ClimLoco`, `ErrorModel` or `AmplitudeModel`.
        against: Another distribution to hold the fit's main quantity against.
        tolerance: The largest gap that passes, in Monte Carlo standard errors.

    Returns:
        The check, with whether it `passed`, and each statistic's gap in its `summary`.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"Expected the result of a model's fit(); got {type(fit).__name__}.")
    if against is None and fit.settings.changed_data:
        raise InputError(
            f"The closed form is of the inputs, but pm.set_data changed "
            f"{listed(fit.settings.changed_data)}: give the distribution to expect as `against`."
        )
    if against is None:
        pairs, note = fit.closed_form()
    else:
        name, draws = next(iter(fit.quantities().items()))
        pairs, note = {name: (draws, against)}, ""
    rows = [
        (name, label, *numbers)
        for name, pair in pairs.items()
        for label, numbers in _compare(*pair).items()
    ]
    table = pd.DataFrame(
        rows, columns=["quantity", "statistic", "posterior", "closed_form", "mcse"]
    )
    table["gap"] = (table["posterior"] - table["closed_form"]) / table["mcse"]
    return ClosedFormCheck.from_table(
        table.set_index(["quantity", "statistic"]), tolerance=tolerance, note=note
    )
