"""What the studies share: seeds and identities of their fits, and the report on them."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from contextlib import nullcontext
from typing import Any

import xarray as xr

from bayes_oc.core.execution import Executors, Task, fingerprint, run_tasks
from bayes_oc.core.options import SamplerOptions, resolve_seed
from bayes_oc.core.result import TableResult, TableSettings, is_ours
from bayes_oc.core.storage import PathLike, as_path
from bayes_oc.errors import ConvergenceWarning, InputError, listed, notify
from bayes_oc.inference.compat import pytensor_settings_kept, quietly
from bayes_oc.inference.diagnostics import Diagnostics
from bayes_oc.inference.model import BayesianModel, check_edits, edits_of, options_of


def check_model(model: Any) -> BayesianModel[Any]:
    """A copy that can be rebuilt, so that a study neither changes nor builds the caller's."""
    if not isinstance(model, BayesianModel):
        raise InputError(f"Expected a model, such as ClimLoco(data); got {type(model).__name__}.")
    check_edits(model)
    return model.replace()


def identity(model: BayesianModel[Any], without: Collection[str] = ()) -> Any:
    """Everything that decides the posterior of a model of this class."""
    options = {name: x for name, x in options_of(model).items() if name not in without}
    edits = edits_of(model)
    changed = {
        f"set {name}": xr.Dataset({name: xr.DataArray(x)}) for name, (_, x) in edits.data.items()
    }
    return [type(model).__qualname__, options, model.priors, fingerprint(model.inputs() | changed)]


def _graph_digest(model: BayesianModel[Any]) -> str:
    """The density as built, with its numbers: a subclass may take them from anywhere."""
    graph = model.replace().model
    from bayes_oc.inference.parts.graphs import digest

    with quietly():
        return digest([graph.logp(), *graph.deterministics])


def _named(argument: Any) -> Any:
    """A task's argument as JSON can hold it."""
    datasets = isinstance(argument, Mapping) and all(
        isinstance(x, xr.Dataset) for x in argument.values()
    )
    return fingerprint(argument) if datasets else argument


def health(diagnostics: Diagnostics | None) -> dict[str, Any]:
    return {"problems": "; ".join(diagnostics.problems) if diagnostics else ""}


@dataclasses.dataclass
class Study:
    """How a study's fits are run."""

    seed: Any
    executor: Executors
    store: PathLike | None
    options: dict[str, Any]

    def __post_init__(self) -> None:
        self._digests: dict[BayesianModel[Any], str] = {}
        self.progressbar = bool(self.options.pop("progressbar", True))
        if self.store is not None:
            if as_path(self.store).is_file():
                raise InputError(f"{self.store} is a file; a study is stored in a folder.")
            # Without a fixed seed a restarted study would find nothing to resume.
            self.seed = 0 if self.seed is None else self.seed
        self.seed = resolve_seed(self.seed)

    def task(
        self, function: Callable[..., xr.Dataset], model: BayesianModel[Any], seed: int, *more: Any
    ) -> Task:
        """`function(model, seed, options, *more)`."""
        checked = dataclasses.asdict(
            SamplerOptions.checked(seed, self.options, model.sampler_defaults)
        )
        settings = {
            name: value for name, value in checked.items() if name not in ("cores", "progressbar")
        }
        options = {
            "cores": None if self.executor == "serial" else 1,
            **self.options,
            "progressbar": False,
        }
        subclassed = not is_ours(type(model))
        if subclassed and self.store is not None and model not in self._digests:
            self._digests[model] = _graph_digest(model)
        inputs = [identity(model), self._digests.get(model), settings, [_named(x) for x in more]]
        return Task(function, (model, seed, options, *more), inputs)

    def has_work(self, tasks: Mapping[str, Task]) -> bool:
        """Whether any of these is not in the store."""
        store = self.store
        return store is None or not all(
            (as_path(store) / x.file_name).exists() for x in tasks.values()
        )

    def run(
        self, description: str, tasks: Mapping[str, Task]
    ) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
        """The results, and the settings that a `StudyResult` keeps."""
        may_use_threads = not isinstance(self.executor, int | str | None)
        with pytensor_settings_kept() if may_use_threads else nullcontext():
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
        return results, self.settings(failures, unconverged)

    def settings(self, failures: dict[str, str], unconverged: dict[str, str]) -> dict[str, Any]:
        """What a `StudyResult` keeps of how its fits went."""
        return {
            "seed": self.seed,
            "failures": failures,
            "unconverged": unconverged,
            "sampler": self.options,
        }


@dataclasses.dataclass(frozen=True, kw_only=True)
class StudySettings(TableSettings):
    seed: int
    sampler: dict[str, Any]
    failures: dict[str, str]
    unconverged: dict[str, str]


class StudyResult(TableResult):
    settings: StudySettings

    @property
    def failures(self) -> dict[str, str]:
        """The fits that failed, with the reason. They are not in the result."""
        return dict(self.settings.failures)

    @property
    def unconverged(self) -> dict[str, str]:
        """The fits whose diagnostics fall short. They are in the result."""
        return dict(self.settings.unconverged)

    def _caveats(self) -> str:
        counts = {"failed": len(self.failures), "did not converge": len(self.unconverged)}
        return "".join(f" {count} fit(s) {what}." for what, count in counts.items() if count)
