"""A result's settings: frozen dataclasses in memory, and JSON on disk."""

import dataclasses
import json
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

from bayes_oc.core.priors import Prior


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """How a result was made. A subclass adds fields whose values JSON can hold."""


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return fields_of(value)
    return value.to_dict() if hasattr(value, "to_dict") else value.tolist()


def fields_of(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}


def to_json(value: Any) -> str:
    return json.dumps(value, default=_plain, sort_keys=True)


def decode(kind: Any, value: Any) -> Any:
    """A value parsed from JSON, with the dataclasses and priors that the type `kind` names."""
    if value is None:
        return None
    if isinstance(kind, UnionType):
        return decode(get_args(kind)[0], value)
    if kind is Prior:
        return Prior(**value)
    if get_origin(kind) is dict:
        return {name: decode(get_args(kind)[1], part) for name, part in value.items()}
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = get_type_hints(kind)
        return kind(**{name: decode(hints[name], value[name]) for name in hints if name in value})
    return value
