"""What can be refused before a fit of extremes is waited for."""

from collections.abc import Sequence

from bayes_oc.errors import muted
from bayes_oc.extremes.data.extremes_data import ExtremesData
from bayes_oc.extremes.results import questions


def check_before_fit(
    data: ExtremesData,
    periods: Sequence[float],
    levels: Sequence[float],
    event: int | None,
    value: float | None,
) -> None:
    """Raise if a return period, a level of warming or an event does not suit the data."""
    with muted():
        for period in periods:
            questions.checked_period(period, data, len(data.years))
        for level in levels:
            questions.warming_draws(level, data, 1, 0)
    if event is not None or value is not None:
        questions.event_value(event, value, data)
    if event is not None:
        data.warming_in(event)
