"""What the forward pass keeps of each year for the passes that follow it."""

from typing import Any

from numpy.typing import NDArray

from bayes_oc.ebm.kernel.lanes import full, load, only, store
from bayes_oc.ebm.kernel.system import FLUX, TEMPERATURE, inlined

# A year: the filtered mean (5) and covariance (15), then a record of each update.
COV, TEMPERATURE_UPDATE, FLUX_UPDATE, YEAR = 5, 20, 27, 34
# An update: the covariance times the observation's row (5), the precision and the error.
PRECISION, ERROR = 5, 6
# The columns of a timeline's `drivers`.
DOUBLINGS, VOLCANIC, ERROR_VARIANCE, BEND, SLOW_STEP, FLUX_VARIANCE = range(6)


@inlined
def forcing_axis() -> Any:
    return only(full(5, 1.0), 0, 1)


@inlined
def temperature_row(system: NDArray[Any]) -> Any:
    return only(load(system, TEMPERATURE, 5), 1, 5)


@inlined
def flux_row(system: NDArray[Any]) -> Any:
    return only(load(system, FLUX, 5), 1, 4) + forcing_axis()


@inlined
def add_to(array: NDArray[Any], start: int, five: Any) -> None:
    store(array, start, load(array, start, 5) + five)
