"""The only imports that point upward; pyproject.toml declares them to import-linter.

They let a result draw itself and take a scenario by name, and are made only when used.
"""

from typing import Any


def figures() -> Any:
    """The module `bayes_oc.plots`."""
    from bayes_oc import plots

    return plots


def named_data() -> Any:
    """The module `bayes_oc.datasets`."""
    from bayes_oc import datasets

    return datasets
