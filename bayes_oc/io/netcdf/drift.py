"""A run as an anomaly from its piControl."""

import xarray as xr

from bayes_oc.errors import InputError, listed, notify
from bayes_oc.labelled import series
from bayes_oc.labelled.account import accounted, not_used

_FIRST_HISTORICAL_YEAR = 1850


def _offset(run: xr.Dataset, control: xr.Dataset, branch_year: int | None) -> int:
    """How far the control's calendar is ahead of the run's. The files' own word is checked."""
    first, (start, end) = int(run["year"][0]), control["year"].values[[0, -1]]
    name = (
        " ".join(run.attrs.get(part, "") for part in ("model", "experiment")).strip() or "The run"
    )
    if branch_year is not None:
        if not start - 1 <= branch_year <= end:
            notify(
                f"{name} branches in {branch_year}, outside its control ({start}-{end}): the drift "
                "is extrapolated."
            )
        return branch_year - first
    if "parent_offset" not in run.attrs:
        raise InputError(f"{name} does not say where it left the control: give branch_year.")
    child, offset = (
        int(run.attrs.get("branch_year_in_child", first)),
        int(run.attrs["parent_offset"]),
    )
    late_start = (
        run.attrs.get("experiment") == "historical" and child == _FIRST_HISTORICAL_YEAR < first
    )
    if abs(child - first) > 1 and not late_start:
        raise InputError(
            f"{name} starts in {first}, but its branch_time_in_child is in {child}: give "
            f"branch_year. Its branch_time_in_parent is in {child + offset}."
        )
    if not start - 1 <= child + offset <= end:
        raise InputError(
            f"{name} claims to branch in {child + offset}, outside its control "
            f"({start}-{end}): give branch_year."
        )
    return offset


@accounted
def control_anomaly(
    run: xr.Dataset, control: xr.Dataset, *, drift: bool = False, branch_year: int | None = None
) -> xr.Dataset:
    """A run minus the mean of its piControl, or with `drift` minus the control's linear trend.

    Args:
        run: Variables by year, as from `read_cmip`.
        control: The same variables of the model's piControl.
        drift: Subtract the control's trend too, at the years that match the run's.
        branch_year: The control's year at which the run starts. It is needed for `drift` unless
            the run's files gave it.

    Returns:
        The run's variables as anomalies, in their own units.
    """
    if missing := set(run.data_vars) - set(control.data_vars):
        raise InputError(f"The control run has no {listed(missing)}.")
    if run.attrs.get("model", "") != control.attrs.get("model", run.attrs.get("model", "")):
        raise InputError(f"The run is not of the control's model, {control.attrs['model']}.")
    ours, theirs = run.attrs.get("season"), control.attrs.get("season")
    if ours and theirs and ours != theirs:
        raise InputError(
            f"The run has {ours} means, and the control {theirs} means: read both with one season."
        )
    not_used("the control", "variable", [x for x in control if x not in run], "the run lacks it")
    control = control[list(run.data_vars)]
    reference = control.mean("year")
    if drift:
        offset = _offset(run, control, branch_year)
        span = int(control["year"][0]), int(control["year"][-1])
        for name, values in control.data_vars.items():
            middle = control["year"].where(values.notnull()).mean()
            reference[name] = reference[name] + series.trend(values, span) * (
                run["year"] + offset - middle
            )
    result = (run - reference).assign_attrs(run.attrs)
    for name in result.data_vars:
        result[name].attrs = dict(run[name].attrs)
    return result
