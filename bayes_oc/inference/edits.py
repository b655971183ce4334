"""What a user has done to a built PyMC model, and doing it again to a rebuilt one."""

import io
import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import cloudpickle
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_oc.errors import InputError

if TYPE_CHECKING:
    import pymc as pm

Labels = tuple[Any, ...] | None


def _same(a: NDArray[Any], b: NDArray[Any]) -> bool:
    return np.array_equal(a, b, equal_nan=True)


@dataclass(frozen=True)
class Snapshot:
    """The state of a model that PyMC's functions can change."""

    variables: dict[str, Any] = field(default_factory=dict)
    """By name: the variable, its value or observations, and its transform."""
    data: dict[str, NDArray[Any]] = field(default_factory=dict)
    coords: dict[str, Labels] = field(default_factory=dict)
    initial: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, model: "pm.Model") -> "Snapshot":
        listed = (*model.basic_RVs, *model.deterministics, *model.potentials, *model.data_vars)
        return cls(
            {
                x.name: (x, model.rvs_to_values.get(x), model.rvs_to_transforms.get(x))
                for x in listed
            },
            {x.name: x.get_value() for x in model.data_vars},
            dict(model.coords),
            {x.name: value for x, value in model.rvs_to_initial_values.items()},
        )

    def edits_in(self, model: "pm.Model") -> "Edits":
        now = Snapshot.of(model)
        structural = [
            name
            for name in {**now.variables, **self.variables}
            if list(map(id, now.variables.get(name, ())))
            != list(map(id, self.variables.get(name, ())))
        ]
        return Edits(
            {
                name: (before, now.data[name])
                for name, before in self.data.items()
                if name not in structural and not _same(before, now.data[name])
            },
            {dim: x for dim, x in now.coords.items() if self.coords.get(dim, x) != x},
            {name: x for name, x in now.initial.items() if x is not self.initial.get(name, x)},
            self.coords,
            structural,
        )


@dataclass(frozen=True)
class Edits:
    """Edits to a model whose coordinates were `labels`. All but the `structural` can be redone."""

    data: dict[str, tuple[NDArray[Any], NDArray[Any]]] = field(default_factory=dict)
    """The values before and after `pm.set_data`."""
    coords: dict[str, Labels] = field(default_factory=dict)
    initial: dict[str, Any] = field(default_factory=dict)
    labels: dict[str, Labels] = field(default_factory=dict)
    structural: list[str] = field(default_factory=list)
    """The variables that were added, removed, observed or transformed anew."""

    def __bool__(self) -> bool:
        return bool(self.data or self.coords or self.initial or self.structural)

    def redo(self, model: "pm.Model") -> None:
        """Make these edits to a model that was built again, perhaps for fewer climate models."""
        import pymc as pm

        values = {}
        for name, pair in self.data.items():
            before, after = (self._for(model, name, x) for x in pair)
            built, tolerance = model[name].get_value(), 1e-6 * np.nanmax(abs(after), initial=0)
            if not any(
                built.shape == x.shape and np.allclose(built, x, 0, tolerance, equal_nan=True)
                for x in (before, after)
            ):
                raise _lost(
                    f"pm.set_data of {name}", f"{name} has other values there to begin with"
                )
            values[name] = after
        pm.set_data(values, model=model, coords=self.coords or None)
        for name, value in self.initial.items():
            numbers = isinstance(value, np.ndarray)
            model.set_initval(model[name], self._for(model, name, value) if numbers else value)

    def _for(self, model: "pm.Model", name: str, values: NDArray[Any]) -> NDArray[Any]:
        """The part of `values` that has the labels of the rebuilt variable."""
        if name not in model.named_vars:
            raise _lost(f"The edit of {name}", "there is no such variable there")
        for axis, dim in enumerate(model.named_vars_to_dims.get(name, ())[: values.ndim]):
            before, now = self.labels.get(dim), model.coords.get(dim)
            if before is not None and now is not None and before != now:
                places = pd.Index(before).get_indexer(now)
                if dim in self.coords or (places < 0).any():
                    raise _lost(f"The edit of {name}", f"{dim} has other labels there")
                values = values.take(places, axis)
        return values


def _lost(edit: str, cause: str) -> InputError:
    return InputError(
        f"{edit} cannot be carried over to the rebuilt model, because {cause}. "
        "Give those values in the data, or set them in the `extend` method of a subclass."
    )


def distribution_classes(model: "pm.Model") -> dict[str, type]:
    return {x.name: type(x.owner.op) for x in model.basic_RVs}


def dumps(value: object, classes: Mapping[str, type]) -> bytes:
    """Pickle, with these classes by name alone.

    `pm.CustomDist` makes a class whose density is registered only in the process that made it.
    """
    names = {id(kind): name for name, kind in classes.items()}

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, part: object) -> str | None:
            return names.get(id(part))

    Pickler(buffer := io.BytesIO()).dump(value)
    return buffer.getvalue()


def loads(content: bytes, classes: Mapping[str, type]) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: str) -> type:
            return classes[name]

    return Unpickler(io.BytesIO(content)).load()
