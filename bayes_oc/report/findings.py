"""What a command has found, before it is printed or written."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Findings:
    """What a command has to show. Tables and figures are made only if they are wanted."""

    sentences: list[str]
    values: dict[str, Any]
    table: Any = None
    saved: dict[str, Any] = field(default_factory=dict)
    datasets: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, Callable[[], Any]] = field(default_factory=dict)
    figures: dict[str, tuple[str, Callable[[], Any]]] = field(default_factory=dict)
    sources: list[Any] = field(default_factory=list)
    seed: int | None = None


def records(table: Any) -> list[dict[str, Any]]:
    return list(table.reset_index().to_dict("records"))
