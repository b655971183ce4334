"""Opening saved results."""

from typing import Any

import bayes_oc
from bayes_oc.core.result import KINDS
from bayes_oc.core.storage import PathLike, read_tree
from bayes_oc.errors import InputError


def load(path: PathLike) -> Any:
    """Open a file written by any result's `save`, as a result of the same class.

    A class of your own must have been defined or imported first.
    """
    tree = read_tree(path)
    kind = str(tree.attrs.get("kind"))
    # The package's classes register themselves as they are imported.
    for name in filter(lambda name: name[0].isupper(), dir(bayes_oc)):
        if kind not in KINDS:
            getattr(bayes_oc, name)
    if kind not in KINDS:
        raise InputError(
            f"{path} holds a result of the unknown kind {kind!r}: "
            "import the class that has this kind, or upgrade bayes_oc."
        )
    return KINDS[kind](tree)
