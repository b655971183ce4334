"""Opening saved results."""

from json import JSONDecodeError

import bayes_oc
from bayes_oc.core.result import KINDS, Result, result_of
from bayes_oc.core.storage import PathLike, damaged, read_tree
from bayes_oc.errors import InputError


def load(path: PathLike) -> Result:
    """Open a file written by any result's `save`, as a result of the same class.

    A class of your own must have been defined or imported first.

    Args:
        path: The netCDF file.

    Returns:
        The result, whole and in memory.

    Raises:
        InputError: If the file is damaged, incomplete, or of a later format.
    """
    tree = read_tree(path)
    # A pool holds other results. The package's classes register themselves as they are imported.
    inner = [node for node in tree.descendants if "bayes_oc_format" in node.attrs]
    missing = {str(node.attrs.get("kind")) for node in (tree, *inner)}
    for name in filter(lambda name: name[0].isupper(), dir(bayes_oc)):
        if missing := missing - KINDS.keys():
            getattr(bayes_oc, name)
    if missing := missing - KINDS.keys():
        raise InputError(
            f"{path} holds a result of the unknown kind {min(missing)!r}: "
            "import the class that has this kind, or upgrade bayes_oc."
        )
    try:
        result = result_of(tree)
    except (KeyError, TypeError, JSONDecodeError) as error:
        raise damaged(path, "its settings cannot be read") from error
    # So does the class of a fit's model, which predictive draws need.
    if (model := getattr(result.settings, "model", None)) in dir(bayes_oc):
        getattr(bayes_oc, str(model))
    return result
