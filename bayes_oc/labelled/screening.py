"""Faults that an ensemble can bring with it: a run given twice, or a run dated wrongly."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_oc.errors import listed, notify

_FEWEST_SHARED = 10
_SAME = 0.01
"""Of a run's variation from step to step: weather makes two real runs differ by far more."""
_LONGEST_SHIFT = 200


def flag_duplicate_runs(values: NDArray[Any], names: Sequence[Any]) -> None:
    """Warn of rows of `values` (run, step) that are one series, but for a constant."""
    steps, pairs = np.diff(values, axis=1), []
    for i, one in enumerate(steps):
        gaps = np.abs(steps[:i] - one)
        shared = np.isfinite(gaps).sum(1)
        typical = np.nanstd(one) if np.isfinite(one).any() else 0.0
        # Most steps, because one of the two may have been continued with other data.
        same = (shared >= _FEWEST_SHARED) & (2 * (gaps < _SAME * typical).sum(1) > shared)
        pairs += [f"{names[j]} and {names[i]}" for j in np.flatnonzero(same).tolist()]
    if pairs:
        notify(f"These are one series, but for a constant, and so count twice: {listed(pairs)}.")


def flag_duplicate_rows(values: NDArray[Any], names: Sequence[Any]) -> None:
    """Warn of models whose every value in `values` (model, column) is the same."""
    groups = pd.DataFrame(values).groupby(list(range(values.shape[1]))).indices.values()
    if same := [" and ".join(str(names[i]) for i in rows) for rows in groups if len(rows) > 1]:
        notify(f"These models have the same values; is one given twice? {listed(same)}.")


def flag_shifted_runs(values: NDArray[Any], names: Sequence[Any]) -> None:
    """Warn of forced runs (run, year) whose sudden changes fit the others' better in other years.

    A year's shift is let pass, because models differ by that much in when a volcano acts.
    """
    steps = pd.DataFrame(np.diff(values, axis=1).T)
    if steps.shape[1] < 3:
        return
    reach, found = min(_LONGEST_SHIFT, len(steps) // 2), []
    for i, name in enumerate(names):
        own, others = (
            np.nan_to_num((x - x.mean()) / (x.std() or 1))
            for x in (steps[i], steps.drop(columns=i).median(axis=1))
        )
        middle = len(own) - 1
        # Under no relation these have a standard deviation of about 1.
        scores = (
            np.correlate(own, others, "full")[middle - reach : middle + reach + 1] / len(own) ** 0.5
        )
        shift = int(scores.argmax()) - reach
        if abs(shift) > 1 and scores.max() > max(6, 2 * scores[reach - 1 : reach + 2].max()):
            found.append(f"{name} ({abs(shift)} years {'late' if shift > 0 else 'early'})")
    if found:
        notify(f"These runs seem to be dated wrongly, judged by the others: {listed(found)}.")
