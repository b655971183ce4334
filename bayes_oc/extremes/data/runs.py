"""The climate models' runs: each value once, with its model's forced warming."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.errors import InputError, listed, notify
from bayes_oc.extremes.data.columns import RUN
from bayes_oc.extremes.data.warming import baseline_of, smoothed
from bayes_oc.labelled.account import not_used
from bayes_oc.labelled.matching import families_of_models
from bayes_oc.labelled.names import is_observation, is_summary, key, split_member

SOURCE = "the runs"
FEWEST_VALUES, _FEW_MODELS = 50, 5
_SHARED_YEARS = 8
_HISTORY = ("historical", "hist")


def _labelled(rows: pd.DataFrame) -> pd.DataFrame:
    """With a member and a scenario for each row, and without rows that are no climate model's."""
    for needed in ("model", "warming"):
        if needed not in rows:
            raise InputError(
                f"The runs have no {needed!r}. They need model, year, value and warming, which is "
                "the run's global temperature, and may have member, scenario and family."
            )
    if "member" not in rows:
        parts = {name: split_member(name) for name in rows["model"].unique()}
        rows = rows.assign(member=rows["model"].map({x: parts[x][1] for x in parts}))
        rows["model"] = rows["model"].map({x: parts[x][0] for x in parts})
    others = [x for x in rows["model"].unique() if is_summary(x) or is_observation(x)]
    not_used(SOURCE, "model", others, "it is no climate model", warn=True)
    rows = rows[~rows["model"].isin(others)]
    return rows.assign(scenario=rows.get("scenario", "")).sort_values([*RUN, "year"])


def _forced_warming(rows: pd.DataFrame, name: str, forced: bool) -> tuple[np.ndarray, bool]:
    """Of one model's rows, and whether it had the baseline's years.

    The members are averaged, and each scenario is smoothed together with the history before it.
    """
    curves = rows.groupby(["year", "scenario"])["warming"].mean().unstack().dropna(how="all")
    if curves.empty:
        return np.full(len(rows), np.nan), True
    baseline = baseline_of(curves.mean(axis=1), name)
    history = next((x for x in curves if key(x) in _HISTORY), None)
    joined = {}
    for scenario, curve in curves.dropna(axis=1, how="all").items():
        if history is not None:
            curve = curve.fillna(curves[history][curves.index < curve.first_valid_index()])
        joined[scenario] = curve.dropna() if forced else smoothed(curve.dropna())
    smooth = pd.DataFrame(joined)
    continued = [x for x in smooth if history in smooth and smooth[x].count() > curves[x].count()]
    if continued:  # The history's last years are smoothed better with what follows them.
        smooth[history] = smooth[continued].mean(axis=1).fillna(smooth[history])
    wanted = pd.MultiIndex.from_frame(rows[["scenario", "year"]])
    return smooth.unstack().reindex(wanted).to_numpy() - (baseline or 0), baseline is not None


def _each_value_once(rows: pd.DataFrame) -> pd.DataFrame:
    """A member's scenarios may each repeat its history.

    Rounded values recur by chance, so a repeat also shares several years before or after it.
    """
    same, by_run = ["model", "member", "year", "value"], rows.groupby(RUN)["value"]
    is_shared = pd.Series(False, rows.index)
    for direction in (1, -1):
        nearby = {str(i): by_run.shift(direction * i) for i in range(1, _SHARED_YEARS)}
        stretches = rows[same].assign(**nearby)
        is_shared |= stretches.duplicated(keep=False) & stretches.notna().all(axis=1)
    shared = rows[is_shared]
    rows.loc[is_shared, "forced"] = shared.groupby(same)["forced"].transform("mean")
    repeats = shared.duplicated(same).reindex(rows.index, fill_value=False)
    reason = f"{repeats.sum():,} values repeat another scenario's, and count once"
    not_used(SOURCE, "year", rows["year"][repeats].unique().tolist(), reason)
    return rows[~repeats]


def _families(rows: pd.DataFrame, given: Any, models: list[str]) -> np.ndarray:
    if given is None and "family" in rows:
        pairs = rows[["model", "family"]].drop_duplicates()
        if len(torn := pairs["model"][pairs["model"].duplicated()]):
            raise InputError(f"These models have more than one family: {listed(torn)}.")
        given = pairs.set_index("model")["family"]
    elif given is not None and not hasattr(given, "keys") and not hasattr(given, "dims"):
        raise InputError("families must give each model's family by name, as a dict does.")
    elif "family" in rows:
        not_used(SOURCE, "column", ["family"], "families= takes its place")
    return np.array(models) if given is None else families_of_models(given, models)


def runs_dataset(rows: pd.DataFrame, families: Any, forced: bool) -> xr.Dataset:
    """`value` and forced `warming` (run, year), the labels of each run, and each model's family."""
    rows = _labelled(rows)
    found = {x: _forced_warming(part, str(x), forced) for x, part in rows.groupby("model")}
    if not found:
        raise InputError("The runs have no climate model.")
    if late := [name for name, (_, has_baseline) in found.items() if not has_baseline]:
        notify(
            "These models have too few years of 1850-1900, so their warming is taken to be over "
            f"that period already: {listed(late)}."
        )
    rows["forced"] = np.concatenate([warming for warming, _ in found.values()])
    rows = rows.dropna(subset="value")
    for name, lost in rows[rows["forced"].isna()].groupby("model"):
        years = lost["year"].unique().tolist()
        not_used(f"the runs of {name}", "year", years, "it has no global temperature", warn=True)
    rows = _each_value_once(rows.dropna(subset="forced"))

    counts = rows["model"].value_counts()
    models = [str(name) for name in found if counts.get(name, 0) >= FEWEST_VALUES]
    if not models:
        raise InputError(f"No climate model has the {FEWEST_VALUES} years that a fit needs.")
    reason = f"it has under {FEWEST_VALUES} values"
    not_used(SOURCE, "model", [x for x in found if x not in models], reason, warn=True)
    if len(models) < _FEW_MODELS:
        notify(f"With {len(models)} climate model(s), the prior decides how much models differ.")
    rows = rows[rows["model"].isin(models)]
    table = rows.pivot(index=RUN, columns="year", values=["value", "forced"])
    labels = {f"run_{x}": ("run", table.index.get_level_values(x).to_numpy(str)) for x in RUN}
    return xr.Dataset(
        {
            "value": (("run", "year"), table["value"].to_numpy()),
            "warming": (("run", "year"), table["forced"].to_numpy(), {"units": "K"}),
            "family": ("model", _families(rows, families, models)),
        },
        {"year": table["value"].columns.to_numpy(int), "model": models, **labels},
    )
