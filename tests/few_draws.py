"""Importing this shortens every fit and study, so that CI can run the notebooks and the docs."""

import warnings

from bayes_oc import ConvergenceWarning
from bayes_oc.inference._study import Study
from bayes_oc.inference.model import BayesianModel

SHORT = {"draws": 100, "tune": 100, "chains": 2, "retries": 0}
_options, _task, _run = BayesianModel._sampler_options, Study.task, Study.run


def _short_task(study, *arguments):
    study.options |= SHORT
    return _task(study, *arguments)


warnings.simplefilter("ignore", ConvergenceWarning)
BayesianModel._sampler_options = lambda model, seed, given: _options(model, seed, given | SHORT)
Study.task = _short_task
Study.run = lambda study, name, tasks: _run(study, name, dict(list(tasks.items())[:2]))
