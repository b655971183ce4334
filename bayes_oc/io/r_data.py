"""Public data sets in R's format."""

import warnings
from typing import Any

from bayes_oc.io.downloads import fetch


def read_r_data(name: str) -> Any:
    import rdata

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unknown encoding|Missing constructor")
        return rdata.read_rda(fetch(name))
