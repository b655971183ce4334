"""The account of an input: which of its parts were used, which were not, and why.

A reader or constructor is wrapped in `accounted`. While it runs, any code that passes over a part
of the input says so with `not_used`. The entries are kept as JSON in the attribute `account` of
what is returned, so they follow the data into a fit and into its saved file.
"""

import dataclasses
import functools
import inspect
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from typing import Any, NamedTuple, ParamSpec, TypeVar, get_args, is_typeddict

import pandas as pd
import xarray as xr

from bayes_oc.errors import is_muted, notify, offering

Data = TypeVar("Data", xr.Dataset, xr.DataArray, pd.DataFrame)
Returned = TypeVar("Returned")
Arguments = ParamSpec("Arguments")
ATTRIBUTE = "account"
_HOLDERS = (xr.Dataset, xr.DataArray, pd.DataFrame, pd.Series)


class Entry(NamedTuple):
    """Parts of one source that fared alike. The `reason` of a used part is its role."""

    source: str
    kind: str
    names: tuple[str, ...]
    used: bool
    reason: str


# A dict keeps the order of its keys, and holds each once.
_open: ContextVar[dict[Entry, None] | None] = ContextVar("account", default=None)
_gathered: ContextVar[dict[Entry, None] | None] = ContextVar("gathered", default=None)


def _as_text(names: Iterable[object]) -> tuple[str, ...]:
    """Each name once. Years or lines in a row become a range, such as "1850 to 1899"."""
    distinct: list[Any] = list(dict.fromkeys(names))
    if not all(isinstance(name, Integral) for name in distinct):
        return tuple(map(str, distinct))
    ranges: list[list[int]] = []
    for number in sorted(distinct):
        if ranges and number == ranges[-1][1] + 1:
            ranges[-1][1] = number
        else:
            ranges.append([number, number])
    return tuple(str(first) if first == last else f"{first} to {last}" for first, last in ranges)


def _enter(entries: Iterable[Entry]) -> None:
    new = dict.fromkeys(entry for entry in entries if entry.names)
    # What is muted is a refit or a fold, whose inputs are not the user's.
    for ledger in (_open.get(), None if is_muted() else _gathered.get()):
        if ledger is not None:
            ledger.update(new)


def settled(entries: Iterable[Entry]) -> list[Entry]:
    """Each entry once, and each sheet or column of a file once.

    One that any reading of the file used is not called unused. Otherwise the first reason holds.
    """
    distinct = list(dict.fromkeys(entries))
    named = {(x.source, x.kind, name) for x in distinct if x.used for name in x.names}
    kept = []
    for entry in distinct:
        names = entry.names
        if not entry.used and entry.kind in ("sheet", "column"):
            names = tuple(x for x in names if (entry.source, entry.kind, x) not in named)
            named |= {(entry.source, entry.kind, x) for x in names}
        if names:
            kept.append(entry._replace(names=names))
    return kept


def not_used(
    source: str, kind: str, names: Iterable[object], reason: str, *, warn: bool = False
) -> None:
    """Enter parts of an input that have no effect on the result. With no names it does nothing.

    Args:
        source: The input, such as a file's name or "the observations".
        kind: What the parts are: "sheet", "column", "variable", "line", "year", "model", ...
        names: Their labels.
        reason: Why they are not used, as a phrase that can follow a colon.
        warn: Whether the user may have expected them to count. Each then gets its own warning.
    """
    labels = _as_text(names)
    _enter([Entry(source, kind, labels, False, reason)])
    subject = f"The {source[4:]}" if source.startswith("the ") else source
    for label in labels if warn else ():
        notify(f"{subject}: the {kind} {label!r} is not used: {reason}.")


def account_for(
    source: str,
    kind: str,
    given: Iterable[Any],
    roles: Mapping[Any, str],
    reason: str = "it has no role",
) -> None:
    """Enter all the parts that were `given`: those with `roles` as used, and the rest as not."""
    by_role: dict[str, list[object]] = {}
    for name, role in roles.items():
        by_role.setdefault(role, []).append(name)
    _enter(Entry(source, kind, _as_text(names), True, role) for role, names in by_role.items())
    not_used(source, kind, [name for name in given if name not in roles], reason)


def entries_of(holder: Any) -> list[Entry]:
    """The entries of an array, a table, a result or a set of scenarios, or of a list or dict."""
    if isinstance(holder, _HOLDERS):
        try:
            rows = json.loads(holder.attrs.get(ATTRIBUTE, "[]"))
            return [Entry(source, kind, tuple(names), *rest) for source, kind, names, *rest in rows]
        except (TypeError, ValueError):  # The user's own attribute of this name.
            return []
    if isinstance(holder, dict | list | tuple):
        parts = holder.values() if isinstance(holder, dict) else holder
    elif isinstance(tree := getattr(holder, "tree", None), xr.DataTree):
        parts = [node.to_dataset(inherit=False) for node in tree.subtree]
    elif hasattr(holder, "trunk"):
        parts = [holder.trunk, getattr(holder, "pathways", None)]
    else:
        return []
    return [entry for part in parts for entry in entries_of(part)]


def with_account(data: Data) -> Data:
    """A shallow copy of `data` whose attribute holds its own entries and the open account's."""
    entries = settled([*entries_of(data), *(_open.get() or ())])
    if not entries:
        return data
    stamped = data.copy(deep=False)
    stamped.attrs = {**data.attrs, ATTRIBUTE: json.dumps(entries, ensure_ascii=False)}
    return stamped


@contextmanager
def gathering() -> Iterator[dict[Entry, None]]:
    """Collect the entries of all the accounts that are kept meanwhile, as a command does."""
    entries: dict[Entry, None] = {}
    token = _gathered.set(entries)
    try:
        yield entries
    finally:
        _gathered.reset(token)


@contextmanager
def unaccounted() -> Iterator[None]:
    """Enter nothing meanwhile: the package's own tables are no input of the user's."""
    with own_account(inherit=False), gathering():
        yield


@contextmanager
def own_account(*, inherit: bool = True) -> Iterator[None]:
    """An account whose new entries stay out of the open one, as for one scenario among many."""
    token = _open.set(dict(_open.get() or {}) if inherit else {})
    try:
        yield
    finally:
        _open.reset(token)


def options_of(function: Callable[..., Any]) -> frozenset[str]:
    """The names of its parameters, and of the fields of any that is a group of options."""
    names = set()
    for name, parameter in inspect.signature(function).parameters.items():
        names.add(name)
        for kind in (parameter.annotation, *get_args(parameter.annotation)):
            if is_typeddict(kind) or dataclasses.is_dataclass(kind):
                names.update(kind.__annotations__)
    return frozenset(names)


def accounted(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Keep an account while `function` runs, starting with the accounts of its arguments.

    An array or table that it returns carries the account. A constructor calls `with_account` on
    the Dataset that it keeps. Calls within calls write to one account. Meanwhile
    `errors.advice` names only the options that `function` takes.
    """
    options = options_of(function)

    @functools.wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        ledger = _open.get()
        token = _open.set({} if ledger is None else ledger)
        try:
            _enter(entries_of([*args, *kwargs.values()]))
            with offering(options):
                result: Any = function(*args, **kwargs)
            return with_account(result) if isinstance(result, _HOLDERS) else result
        finally:
            _open.reset(token)

    return wrapper


def account(holder: object) -> pd.DataFrame:
    """List the parts of the inputs that were used, and those that were not, with the reasons.

    Args:
        holder: What a reader returned, a data object such as `KrigingData`, a model, or a result.

    Returns:
        A row for each group of parts. `source` is the file or argument, `kind` is what the parts
        are (sheet, column, variable, line, year, model, ...), and `names` is a tuple of their
        labels. `used` is True or False, and `reason` gives their role, or why they have none.

    Examples:
        >>> import bayes_oc as boc
        >>> record = boc.datasets.synthetic_observations().assign_coords(land=0.29)
        >>> model = boc.HierarchicalEBM(boc.datasets.synthetic_ensemble(), record)
        >>> boc.account(model).query("not used")["names"].tolist()
        [('land',)]
    """
    if not isinstance(holder, _HOLDERS) and not hasattr(holder, "tree"):
        contents = getattr(holder, "inputs", None) or getattr(holder, "to_dataset", None)
        holder = contents() if callable(contents) and not hasattr(holder, "trunk") else holder
    table = pd.DataFrame(settled(entries_of(holder)), columns=list(Entry._fields))
    return table.astype({"used": bool})
