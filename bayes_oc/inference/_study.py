"""What the studies share: seeds and identities of their fits, and the report on them."""

import dataclasses
import hashlib
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_oc.errors import ConvergenceWarning, InputError, listed, notify
from bayes_oc.inference._compat import quietly
from bayes_oc.inference.execution import Task, fingerprint, run_tasks
from bayes_oc.inference.model import BayesianModel, Fit
from bayes_oc.inference.options import resolve_seed
from bayes_oc.inference.result import PathLike, TableResult


def check_model(model: Any) -> BayesianModel[Any]:
    if not isinstance(model, BayesianModel):
        raise InputError(f"Expected a model, such as ClimLoco(data); got {type(model).__name__}.")
    return model._replace() if model._extensions() else model


def identity(model: BayesianModel[Any]) -> Any:
    """Everything that decides the posterior of a model of this class."""
    return [type(model).__qualname__, model._options(), model.priors, fingerprint(model._data())]


def _graph_digest(model: BayesianModel[Any]) -> str:
    """The density as built, with its numbers: a subclass may take them from anywhere."""
    graph = model._build()
    from pytensor.compile import SharedVariable
    from pytensor.graph import Constant, ancestors

    with quietly():
        variables = list(ancestors([graph.logp(), *graph.deterministics]))
    places, digest = {x: i for i, x in enumerate(variables)}, hashlib.sha256()
    for x in variables:
        if x.owner is not None:
            operation = re.sub(r"0x[0-9a-f]+", "", str(x.owner.op))
            digest.update(repr((operation, [places[y] for y in x.owner.inputs])).encode())
        elif isinstance(x, Constant | SharedVariable) and hasattr(x.type, "dtype"):
            value = x.data if isinstance(x, Constant) else x.get_value()
            digest.update(np.asarray(value).tobytes())
    return digest.hexdigest()


def health(fit: Fit) -> dict[str, Any]:
    return {"problems": "; ".join(fit.diagnostics.problems)}


@dataclasses.dataclass
class Study:
    """How a study's fits are run."""

    seed: Any
    executor: Any
    store: PathLike | None
    options: dict[str, Any]

    def __post_init__(self) -> None:
        self._digests: dict[BayesianModel[Any], str] = {}
        self.progressbar = bool(self.options.pop("progressbar", True))
        if self.store is not None:
            if Path(self.store).is_file():
                raise InputError(f"{self.store} is a file; a study is stored in a folder.")
            # Without a fixed seed a restarted study would find nothing to resume.
            self.seed = 0 if self.seed is None else self.seed
        self.seed = resolve_seed(self.seed)

    def task(
        self, function: Callable[..., xr.Dataset], model: BayesianModel[Any], seed: int, *more: Any
    ) -> Task:
        """`function(model, seed, options, *more)`."""
        checked = dataclasses.asdict(model._sampler_options(seed, self.options))
        settings = {
            name: value for name, value in checked.items() if name not in ("cores", "progressbar")
        }
        options = {
            "cores": None if self.executor == "serial" else 1,
            **self.options,
            "progressbar": False,
        }
        subclassed = not type(model).__module__.startswith("bayes_oc.")
        if subclassed and self.store is not None and model not in self._digests:
            self._digests[model] = _graph_digest(model)
        inputs = [identity(model), self._digests.get(model), settings, more]
        return Task(function, (model, seed, options, *more), inputs)

    def run(
        self, description: str, tasks: Mapping[str, Task]
    ) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
        """The results, and the settings that a `StudyResult` keeps."""
        results, failures = run_tasks(
            description, tasks, self.executor, self.store, self.progressbar
        )
        unconverged = {
            name: x.attrs["problems"] for name, x in results.items() if x.attrs.get("problems")
        }
        if unconverged:
            notify(
                f"{len(unconverged)} of {len(tasks)} fits have not converged: "
                f"{listed(unconverged, 5)}. "
                f"The first: {next(iter(unconverged.values()))}.",
                ConvergenceWarning,
            )
        return results, {
            "seed": self.seed,
            "failures": failures,
            "unconverged": unconverged,
            "sampler": self.options,
        }


class StudyResult(TableResult):
    @property
    def failures(self) -> dict[str, str]:
        """The fits that failed, with the reason. They are not in the result."""
        return dict(self._settings["failures"])

    @property
    def unconverged(self) -> dict[str, str]:
        """The fits whose diagnostics fall short. They are in the result."""
        return dict(self._settings["unconverged"])

    def _caveats(self) -> str:
        counts = {"failed": len(self.failures), "did not converge": len(self.unconverged)}
        return "".join(f" {count} fit(s) {what}." for what, count in counts.items() if count)
