"""Change one number of an input at a time, and see whether the result or its account shows it."""

import calendar
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from support import without_notices

import bayes_oc as boc

EVERY_LABEL_UP_TO = 12


class Trial(NamedTuple):
    """`run` takes the `inputs` by name. Each name is part of its source's name in the account."""

    run: Callable
    inputs: dict
    also: dict | None = None
    """By input, further labels that all its numbers have, such as its sheet."""


def _some(labels, rng):
    labels = list(dict.fromkeys(labels))
    if len(labels) <= EVERY_LABEL_UP_TO:
        return labels
    return [labels[0], labels[-1], *rng.choice(np.array(labels[1:-1], object), 2, replace=False)]


def _moved(value):
    return 1.002 * value + 0.003


def _table_changes(table, rng):
    """A changed table and its number's labels, for each column of numbers and each label."""
    numbers = list(table.select_dtypes(float))
    cells = [(rng.integers(len(table)), column) for column in _some(numbers, rng)]
    for name in table.columns.difference(numbers):
        for label in _some(table[name], rng):
            row = rng.choice(np.flatnonzero(table[name] == label))
            # In mid-table, where a year is seldom left out for a reason of its own.
            is_wide = isinstance(numbers[0], int)
            cells.append((row, numbers[len(numbers) // 2] if is_wide else numbers[0]))
    for row, column in dict.fromkeys(cells):
        changed = table.copy()
        changed.loc[row, column] = _moved(table.loc[row, column])
        labels = {str(x).lower(): table.loc[row, x] for x in table if x not in numbers}
        labels |= {"line": row + 2, "year" if isinstance(column, int) else "column": column}
        if "month" in labels:
            labels["month"] = calendar.month_name[labels["month"]]
        if not np.isnan(table.loc[row, column]):
            yield changed, labels


def _array_changes(data, rng):
    """Likewise for each variable of a Dataset, and each label along each dimension."""
    whole = data if isinstance(data, xr.Dataset) else data.to_dataset(name="values")
    cells = [(name, {}) for name in whole]
    for dim, size in whole.sizes.items():
        name = next(name for name, x in whole.items() if dim in x.dims)
        cells += [(name, {dim: at}) for at in _some(range(size), rng)]
    for name, fixed in cells:
        at = {dim: rng.integers(size) for dim, size in whole[name].sizes.items()} | fixed
        changed = whole.copy(deep=True)
        if np.isnan(value := whole[name][at].item()):
            continue
        changed[name][at] = _moved(value)
        labels = {dim: whole[dim].values[i] for dim, i in at.items()} | {"variable": name}
        if isinstance(labels.get("time"), np.datetime64):
            stamp = pd.Timestamp(labels["time"])
            labels |= {"year": stamp.year, "month": stamp.month_name()}
        yield changed if whole is data else changed["values"].rename(data.name), labels


def _numbers(result):
    if isinstance(result, xr.DataArray | pd.Series):
        return [np.ravel(result.to_numpy())] if result.dtype.kind in "if" else []
    if isinstance(result, pd.DataFrame | xr.Dataset | dict):
        return [x for _, part in result.items() for x in _numbers(part)]
    if isinstance(result, tuple):
        return [x for part in result for x in _numbers(part)]
    for contents in ("groups", "inputs", "to_dataset"):
        if (found := getattr(result, contents, None)) is not None:
            return _numbers(found() if callable(found) else found)
    return []


def _covers(name, label):
    first, to, last = name.partition(" to ")
    if to and first.isdecimal() and str(label).isdecimal():
        return int(first) <= int(label) <= int(last)
    return name.casefold() == str(label).casefold()


def _is_named(account, source, labels):
    return any(
        source.casefold() in entry.source.casefold()
        and entry.kind.lower() in labels
        and any(_covers(name, labels[entry.kind.lower()]) for name in entry.names)
        for entry in account.query("not used").itertuples()
    )


def faults(trial, seed=0):
    """The numbers that change nothing and are not named, or are named and yet change something."""
    rng, found = np.random.default_rng(seed), []
    with without_notices():
        result = trial.run(*trial.inputs.values())
        before, account = np.concatenate(_numbers(result)), boc.account(result)
        for name, given in trial.inputs.items():
            changes = _table_changes if isinstance(given, pd.DataFrame) else _array_changes
            for changed, labels in changes(given, rng):
                after = np.concatenate(
                    _numbers(trial.run(*(trial.inputs | {name: changed}).values()))
                )
                is_same = np.allclose(before, after, rtol=0, atol=1e-11, equal_nan=True)
                labels |= (trial.also or {}).get(name, {})
                if is_same != _is_named(account, name.partition("#")[0], labels):
                    found.append(
                        ("dropped in silence" if is_same else "used after all", name, labels)
                    )
    return found
