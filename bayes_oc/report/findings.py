"""What is said of a result, before it is printed or written."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayes_oc.labelled.account import Entry

SHARED_ERRORS = (
    "The method learns from the ensemble, so it cannot see an error that all models share."
)


def _jsonable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(name): _jsonable(part) for name, part in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_jsonable(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass
class Findings:
    """All that there is to show of a result. Tables and figures are made only when they are wanted.

    Attributes:
        sentences: What is printed. The first is the report's headline.
        values: What `--json` prints.
        table: The main table, which follows the sentences.
        further_tables: Tables that follow it, by title.
        saved: Results to save, by file name. The report gives each one's models and priors.
        datasets: Datasets to write, or functions that return them, by file name.
        tables: By file name, a function that returns the table.
        figures: By file name, a caption and a function that draws the figure.
        sources: The attributes of each input, for its `source` and `credit`.
        seed: The seed that repeats the result, if anything in it was random.
        papers: The papers to cite for the method.
        limits: What the method takes for granted.
        entries: The account of any inputs that are not part of a result in `saved`.
    """

    sentences: list[str]
    values: dict[str, Any]
    table: Any = None
    further_tables: dict[str, Any] = field(default_factory=dict)
    saved: dict[str, Any] = field(default_factory=dict)
    datasets: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, Callable[[], Any]] = field(default_factory=dict)
    figures: dict[str, tuple[str, Callable[[], Any]]] = field(default_factory=dict)
    sources: list[Any] = field(default_factory=list)
    seed: int | None = None
    papers: list[str] = field(default_factory=list)
    limits: list[str] = field(default_factory=list)
    entries: "list[Entry]" = field(default_factory=list)

    def account(self) -> "list[Entry]":
        """Which parts of the inputs were used, and why the others were not."""
        from bayes_oc.labelled.account import entries_of, settled

        return settled([*self.entries, *entries_of([self.saved, self.datasets])])

    def add_diagnostics(self, diagnostics: Any) -> None:
        self.sentences.append(repr(diagnostics))
        self.values["diagnostics"] = diagnostics.to_dict()

    def as_json(self) -> dict[str, Any]:
        """The values, seed and account as plain data, with None for what is not a finite number."""
        seed = {} if self.seed is None else {"seed": self.seed}
        return _jsonable(self.values | seed | {"account": [x._asdict() for x in self.account()]})

    def as_text(self) -> str:
        lines = list(self.sentences)
        if self.table is not None:
            lines += ["", self.table.to_string(float_format="{:.4g}".format, na_rep="-")]
        for title, table in self.further_tables.items():
            lines += ["", title, table.to_string(float_format="{:.3g}".format, na_rep="-")]
        return "\n".join(lines)


def records(table: Any) -> list[dict[str, Any]]:
    return list(table.reset_index().to_dict("records"))
