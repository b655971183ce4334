"""Shortens every fit and study, so that CI can run the notebooks and the docs."""

import warnings

from bayes_oc import ConvergenceWarning
from bayes_oc.checks.study import Study
from bayes_oc.cli import collect_garbage_rarely
from bayes_oc.core.options import SamplerOptions
from bayes_oc.datasets import ready_made

SHORT = {"draws": 100, "tune": 100, "chains": 2, "retries": 0}
_options, _task, _run = SamplerOptions.checked, Study.task, Study.run
_stored = ready_made.stored


def _short_options(seed, given, defaults):
    return _options(seed, given | SHORT, defaults)


def _short_task(study, function, model, *arguments):
    study.options |= SHORT
    # Workers compile again, so only a class that a notebook defines is sent to them.
    if type(model).__module__ != "__main__":
        study.executor = "serial"
    return _task(study, function, model, *arguments)


def _short_run(study, name, tasks):
    return _run(study, name, dict(list(tasks.items())[:2]))


def _short_stored():
    whole, last = _stored(), SHORT["draws"] // 2 - 1
    groups = {name: node.to_dataset() for name, node in whole.children.items()}
    short = whole.copy()
    for name, group in groups.items():
        if "draw" in group.dims:
            short[name] = group.isel(draw=group["draw"].values <= last)
    return short


def shorten(patch=setattr):
    collect_garbage_rarely()
    warnings.simplefilter("ignore", ConvergenceWarning)
    patch(SamplerOptions, "checked", _short_options)
    patch(Study, "task", _short_task)
    patch(Study, "run", _short_run)
    patch(ready_made, "stored", _short_stored)
