"""A result's tree to and from one netCDF file."""

import io
import json
import math
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_oc.errors import InputError, SaveError, listed

FORMAT_VERSION = 4
LONGEST_DIMENSION = 50_000_000
_MOST_UNPACKED = 2**30
_CONTENTS = "bayes_oc_contents"
"""The attribute of a saved result that lists the variables of each group."""
PathLike = str | os.PathLike[str]


def as_path(given: PathLike) -> Path:
    """A user's path, in which `~` is the home folder."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"Expected the path of a file; got a {type(given).__name__}.")
    return Path(os.path.expanduser(given))  # pathlib's raises for a name like ~$book.xlsx.


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that replaces `path` once it is whole."""
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def _attribute(value: Any) -> Any:
    """As netCDF can hold it. What it cannot, such as a dict, becomes JSON text."""
    if isinstance(value, bool | np.bool_):
        return int(value)
    if isinstance(value, str | bytes | int | float | np.number):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        parts = list(np.atleast_1d(value)) if isinstance(value, np.ndarray) else value
        if parts and all(isinstance(x, str) for x in parts):
            return list(map(str, parts))
        if parts and all(isinstance(x, Real) and not isinstance(x, bool) for x in parts):
            return value
    return json.dumps(value, default=lambda x: x.tolist() if hasattr(x, "tolist") else str(x))


def storable(dataset: xr.Dataset) -> xr.Dataset:
    """A copy with plain string labels, and without the encodings of the files it came from."""
    text = {
        name: (x.dims, np.array(x.to_numpy().tolist(), dtype=str), x.attrs)
        for name, x in dataset.variables.items()
        if x.dtype.kind in "OT" and x.size and isinstance(x.to_numpy().flat[0], str)
    }
    dataset = dataset.drop_encoding().assign(text)
    holders: list[Any] = [dataset, *dataset.variables.values()]
    for holder in holders:
        holder.attrs = {
            name: _attribute(value) for name, value in holder.attrs.items() if value is not None
        }
    return dataset


def write_bytes(content: Any, path: Path) -> None:
    """Write atomically."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as scratch:
            scratch.write_bytes(content)
    except OSError as error:
        raise SaveError(f"{path} could not be written: {error.strerror or error}.") from error


def _contents(tree: xr.DataTree) -> list[str]:
    return [
        f"{node.relative_to(tree)}/{name}" for node in tree.descendants for name in node.data_vars
    ]


_PACKING = ("dtype", "scale_factor", "add_offset", "_FillValue", "zlib", "complevel", "shuffle")


def _with_checksums(data: xr.Dataset, packed: bool) -> xr.Dataset:
    """HDF5 checks each chunk as it reads it. An array is one chunk, up to HDF5's limit."""
    data = data.copy()
    for variable in data.variables.values():
        if variable.ndim and variable.size and variable.dtype.kind in "biuf":
            whole = {"chunksizes": variable.shape} if variable.nbytes < _MOST_UNPACKED else {}
            kept = {x: y for x, y in variable.encoding.items() if packed and x in _PACKING}
            variable.encoding = {"fletcher32": True, **whole, **kept}
    return data


def write_netcdf(data: xr.Dataset | xr.DataTree, path: Path, *, packed: bool = False) -> None:
    """Through memory, because HDF5 crashes the process when a write to disk fails.

    Values are written in full, unless `packed` asks for the rounding in their `encoding`.
    """
    import h5netcdf

    memory = io.BytesIO()
    tree = data if isinstance(data, xr.DataTree) else xr.DataTree(data)
    # `to_netcdf` would ask a running Dask cluster for a lock on the buffer, which it cannot give.
    with h5netcdf.File(memory, "w") as file:
        for node in tree.subtree:
            group = file if node is tree else file.create_group(node.relative_to(tree))
            loaded = _with_checksums(node.to_dataset(inherit=False).compute(), packed)
            if node is tree and tree.children:
                loaded.attrs = {**loaded.attrs, _CONTENTS: json.dumps(_contents(tree))}
            loaded.dump_to_store(xr.backends.H5NetCDFStore(group, mode="w"))
    write_bytes(memory.getbuffer(), path)


def check_dimensions(source: Any, path: PathLike) -> int:
    """Refuse a netCDF-4 file whose coordinates would fill the memory; returns its declared bytes.

    A small file can declare any size, and xarray reads coordinates as it opens one.
    """
    import h5py

    sizes = []

    def visit(name: str, part: Any) -> None:
        if isinstance(part, h5py.Dataset) and part.shape:
            sizes.append((max(part.shape), math.prod(part.shape) * part.dtype.itemsize, name))

    with suppress(OSError, RuntimeError, KeyError), h5py.File(source, "r") as file:
        file.visititems(visit)
    if hasattr(source, "seek"):
        source.seek(0)
    length, _, name = max(sizes, default=(0, 0, ""))
    if length > LONGEST_DIMENSION:
        raise InputError(
            f"{path} declares a dimension of {length:,} for {name}, over the limit of "
            f"{LONGEST_DIMENSION:,}."
        )
    return sum(size for _, size, _ in sizes)


def damaged(path: PathLike, cause: str) -> InputError:
    return InputError(f"{path} is damaged or incomplete: {cause}. Copy it again, or fit again.")


def read_tree(path: PathLike) -> xr.DataTree:
    """The tree of a saved result, in memory."""
    path = as_path(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    if check_dimensions(path, path) > _MOST_UNPACKED + 100 * path.stat().st_size:
        raise InputError(f"{path} declares far more data than it holds, so it is no saved result.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=True) as opened:
            tree = opened.load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        with path.open("rb") as stream:
            if stream.read(4) == b"\x89HDF":
                raise damaged(path, "it is cut short, or fails its checksums") from error
        raise InputError(f"{path} is not a saved bayes_oc result, or is damaged.") from error
    found = tree.attrs.get("bayes_oc_format")
    if found is None:
        raise InputError(f"{path} is a netCDF file, but not a saved bayes_oc result.")
    if found > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {found}, and this bayes_oc reads up to "
            f"{FORMAT_VERSION}: upgrade bayes_oc."
        )
    if not tree.children:
        raise damaged(path, "it has none of its groups, as after xarray.open_dataset")
    try:
        lacking = set(json.loads(tree.attrs.pop(_CONTENTS, "[]"))) - set(_contents(tree))
    except (TypeError, ValueError) as error:
        raise damaged(path, "its list of contents cannot be read") from error
    if lacking:
        raise damaged(path, f"it lacks {listed(sorted(lacking), 4)}")
    return tree
