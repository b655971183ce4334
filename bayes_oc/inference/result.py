"""What every result can do: describe itself, and go to and from one netCDF file."""

import html
import importlib
import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, ClassVar, Self

import pandas as pd
import xarray as xr

from bayes_oc.errors import InputError

FORMAT_VERSION = 1
_RECORDED = ("bayes_oc", "pymc", "pytensor", "nutpie", "numba", "numpy", "arviz")
PathLike = str | os.PathLike[str]


def draw_figure(name: str, *arguments: Any, **options: Any) -> Any:
    """Call a function of `bayes_oc.plots`, which imports matplotlib only now."""
    return getattr(importlib.import_module("bayes_oc.plots"), name)(*arguments, **options)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that replaces `path` once it is whole."""
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def _versions() -> dict[str, str]:
    found = {}
    for package in _RECORDED:
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found


def _plain(value: Any) -> Any:
    return value.to_dict() if hasattr(value, "to_dict") else value.tolist()


def to_json(value: Any) -> str:
    return json.dumps(value, default=_plain, sort_keys=True)


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    """A copy with plain string labels, and without the encodings of the files it came from."""
    text = {
        name: (x.dims, x.to_numpy().astype(str), x.attrs)
        for name, x in dataset.variables.items()
        if x.dtype.kind in "OT" and x.size and isinstance(x.to_numpy().flat[0], str)
    }
    dataset = dataset.drop_encoding().assign(text)
    holders: list[Any] = [dataset, *dataset.variables.values()]
    for holder in holders:
        holder.attrs = {
            name: int(value) if isinstance(value, bool) else value
            for name, value in holder.attrs.items()
            if value is not None
        }
    return dataset


class Result:
    """A result whose whole state is one `xarray.DataTree`."""

    def __init__(self, tree: xr.DataTree) -> None:
        self._tree = tree

    _kind: ClassVar[str]

    @classmethod
    def _tree_of(cls, groups: Mapping[str, xr.Dataset], **settings: Any) -> xr.DataTree:
        tree = xr.DataTree.from_dict({name: _storable(data) for name, data in groups.items()})
        tree.attrs = {
            "bayes_oc_format": FORMAT_VERSION,
            "kind": cls._kind,
            "settings": to_json(settings),
            "versions": to_json(_versions()),
        }
        return tree

    @property
    def _settings(self) -> dict[str, Any]:
        return dict(json.loads(self._tree.attrs["settings"]))

    def _group(self, name: str) -> xr.Dataset:
        return self._tree.children[name].to_dataset()

    def _headline(self) -> str:
        raise NotImplementedError

    def summary(self) -> pd.DataFrame:
        """The result as a table."""
        raise NotImplementedError

    def save(self, path: PathLike) -> Path:
        """Write one netCDF file, atomically. `bayes_oc.load` reads it back."""
        path = Path(path)
        if path.is_dir():
            raise InputError(f"{path} is a folder: name a file, such as {path / 'result.nc'}.")
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as scratch:
            self._tree.to_netcdf(scratch, engine="h5netcdf")
        return path

    def __str__(self) -> str:
        return self._headline()

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.4g}".format, max_rows=45)
        return f"{self._headline()}\n{table}"

    def _repr_html_(self) -> str:
        table = self.summary().to_html(float_format="{:.4g}".format, max_rows=45, border=0)
        return f"<p>{html.escape(self._headline())}</p>{table}"


class TableResult(Result):
    """A result that is mostly one table."""

    @classmethod
    def _of(
        cls, table: pd.DataFrame, groups: Mapping[str, xr.Dataset] | None = None, **settings: Any
    ) -> Self:
        flat = table.reset_index()
        columns = xr.Dataset({name: ("row", flat[name].to_numpy()) for name in flat})
        layout = {"index": list(table.index.names), "columns": list(table.columns)}
        return cls(cls._tree_of({"table": columns, **(groups or {})}, layout=layout, **settings))

    def summary(self) -> pd.DataFrame:
        layout = self._settings["layout"]
        return self._group("table").to_dataframe().set_index(layout["index"])[layout["columns"]]


def read_tree(path: PathLike) -> xr.DataTree:
    """The tree of a saved result, in memory."""
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=True) as opened:
            tree = opened.load()
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path} is not a saved bayes_oc result, or is damaged.") from error
    found = tree.attrs.get("bayes_oc_format")
    if found is None:
        raise InputError(f"{path} is a netCDF file, but not a saved bayes_oc result.")
    if found > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {found}, and this bayes_oc reads up to "
            f"{FORMAT_VERSION}: upgrade bayes_oc."
        )
    return tree
