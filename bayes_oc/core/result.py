"""What every result can do: describe itself, and go to and from one netCDF file."""

import dataclasses
import html
import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, ClassVar, Self, get_type_hints

import pandas as pd
import xarray as xr

from bayes_oc.core.settings import Settings, decode, to_json
from bayes_oc.core.storage import FORMAT_VERSION, PathLike, as_path, storable, write_netcdf
from bayes_oc.errors import InputError

_RECORDED = ("bayes_oc", "pymc", "pytensor", "nutpie", "numba", "numpy", "arviz")
KINDS: dict[str, type["Result"]] = {}
"""Every class of result that has been defined, by its `kind`."""


def is_ours(cls: type) -> bool:
    return cls.__module__.startswith("bayes_oc.")


@cache
def _versions() -> dict[str, str]:
    found = {}
    for package in _RECORDED:
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found


class Result(ABC):
    """A result whose whole state is one `xarray.DataTree`.

    A subclass writes `headline` and `summary`. If it sets `kind`, a name for its saved files,
    `load` opens those as that class.
    """

    kind: ClassVar[str]
    settings: Settings
    """How the result was made. A subclass annotates it with its own dataclass."""
    tree: xr.DataTree
    """All that `save` writes."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "kind" in vars(cls):
            taken = KINDS.get(cls.kind)
            if taken is not None and is_ours(taken) and not is_ours(cls):
                raise InputError(f"The kind {cls.kind!r} is that of {taken.__name__}: rename it.")
            KINDS[cls.kind] = cls

    def __init__(self, tree: xr.DataTree) -> None:
        self.tree = tree
        saved = json.loads(tree.attrs["settings"])
        self.settings = decode(get_type_hints(type(self))["settings"], saved)

    @classmethod
    def from_groups(cls, groups: Mapping[str, xr.Dataset], **settings: Any) -> Self:
        """Make a result of this class from its parts.

        Args:
            groups: Its Datasets, by name.
            **settings: The fields of its `settings`.

        Returns:
            The result, stamped with the versions of the libraries.
        """
        tree = xr.DataTree.from_dict({name: storable(data) for name, data in groups.items()})
        tree.attrs = {
            "bayes_oc_format": FORMAT_VERSION,
            "kind": cls.kind,
            "settings": to_json(settings),
            "versions": to_json(_versions()),
        }
        return cls(tree)

    @property
    def groups(self) -> dict[str, xr.Dataset]:
        """The Datasets that the result is made of, by name."""
        return {name: self.group(name) for name in self.tree.children}

    def group(self, name: str) -> xr.Dataset:
        """One of `groups`.

        Args:
            name: Such as "posterior".

        Returns:
            That group as a Dataset.
        """
        return self.tree.children[name].to_dataset()

    @abstractmethod
    def headline(self) -> str:
        """The result in a sentence or two.

        Returns:
            The text that `print` shows.
        """

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """The result as a table.

        Returns:
            The table that a notebook shows under the headline.
        """

    def save(self, path: PathLike) -> Path:
        """Write one netCDF file, atomically. `bayes_oc.load` reads it back.

        Args:
            path: The file. One that exists is replaced.

        Returns:
            The path that was written.

        Examples:
            >>> result = boc.constrain(boc.datasets.snow_albedo_moments(), "hec")
            >>> boc.load(result.save("constraint.nc")).median == result.median
            True
        """
        path = as_path(path)
        if path.is_dir():
            raise InputError(f"{path} is a folder: name a file, such as {path / 'result.nc'}.")
        write_netcdf(self.tree, path)
        return path

    def __str__(self) -> str:
        return self.headline()

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.4g}".format, max_rows=45)
        return f"{self.headline()}\n{table}"

    def _repr_html_(self) -> str:
        table = self.summary().to_html(float_format="{:.4g}".format, max_rows=45, border=0)
        return f"<p>{html.escape(self.headline())}</p>{table}"


def result_of(tree: xr.DataTree) -> Result:
    """The result that a tree holds. Its class must have been imported."""
    return KINDS[tree.attrs["kind"]](tree)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Layout:
    index: list[str]
    columns: list[str]


@dataclasses.dataclass(frozen=True, kw_only=True)
class TableSettings(Settings):
    layout: Layout


class TableResult(Result):
    """A result that is mostly one table."""

    settings: TableSettings

    @classmethod
    def from_table(
        cls, table: pd.DataFrame, groups: Mapping[str, xr.Dataset] | None = None, **settings: Any
    ) -> Self:
        """A result whose `summary` is `table`.

        Args:
            table: With a named index.
            groups: Further Datasets to keep, by name.
            **settings: The fields of its `settings`.

        Returns:
            A result of this class.
        """
        flat = table.reset_index()
        columns = xr.Dataset({name: ("row", flat[name].to_numpy()) for name in flat})
        layout = Layout(index=list(map(str, table.index.names)), columns=list(table.columns))
        return cls.from_groups({"table": columns, **(groups or {})}, layout=layout, **settings)

    def summary(self) -> pd.DataFrame:
        layout = self.settings.layout
        return self.group("table").to_dataframe().set_index(layout.index)[layout.columns]
