"""What was learned from past errors, and the intervals that follow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from bayes_oc.calibration import closed_form
from bayes_oc.calibration.data import alignment, ensembles
from bayes_oc.calibration.data.alignment import Span
from bayes_oc.calibration.data.places import flag_other_place, named_like, onto
from bayes_oc.calibration.results.verification import Verification
from bayes_oc.core.result import Result
from bayes_oc.core.settings import Settings
from bayes_oc.errors import InputError, check_level, listed, notify, unknown
from bayes_oc.labelled import matching
from bayes_oc.labelled.account import accounted, with_account
from bayes_oc.labelled.arrays import Labelled

METHODS = ("gaussian", "rmse", "asymmetric")
Levels = float | Sequence[float]


class FittedErrors(Protocol):
    """An `ErrorFit`."""

    def group(self, name: str) -> xr.Dataset: ...
    def factors(self, levels: Levels) -> xr.Dataset: ...


DECILES = tuple(np.arange(1, 10) / 10)


def at_each_place(
    function: Callable[..., Any],
    inputs: dict[str, tuple[Any, list[str]]],
    outputs: list[list[str]],
    sizes: dict[str, int] | None = None,
) -> Any:
    """`function` on each place's arrays, given as name: (array, core dimensions)."""
    arrays, core = zip(*inputs.values(), strict=True)
    found = xr.apply_ufunc(
        function,
        *arrays,
        input_core_dims=core,
        output_core_dims=outputs,
        dask="parallelized",
        output_dtypes=[float] * len(outputs),
        dask_gufunc_kwargs={"output_sizes": sizes or {}, "allow_rechunk": True},
        keep_attrs=False,
    )
    # The coordinates' attributes say which axis each is.
    for part in found if isinstance(found, tuple) else [found]:
        for name in set(part.coords) & set(arrays[0].coords):
            part[name].attrs = arrays[0][name].attrs
    return found


def seasons_of(forecast: xr.DataArray, monthly: bool) -> np.ndarray:
    if monthly and forecast["time"].dtype.kind in "iuf":
        raise InputError(
            "The correction was learned by calendar month, so the times must be dates."
        )
    return (
        forecast["time"].dt.month.values - 1 if monthly else np.zeros(forecast.sizes["time"], int)
    )


def report_count(flags: xr.DataArray, message: str) -> None:
    """Say how often something holds, unless finding out would compute a lazy array."""
    if flags.chunks is None and (count := int(flags.sum())):
        notify(f"{count} of {flags.size} {message}")


@dataclass(frozen=True, kw_only=True)
class CalibrationSettings(Settings):
    weights: str
    climatology: str | None
    step: str
    units: str
    seasons: list[int]


class IntervalCalibration(Result):
    """What was learned at each place: see `calibrate`."""

    kind = "interval calibration"
    settings: CalibrationSettings

    @property
    def learned(self) -> xr.Dataset:
        """`bias`, `weights`, `learning_rate`, `rmse_factor` and the standardised `errors`.

        The ensemble's typical `spread` and each member's `presence` describe what was learned from.
        """
        return self.group("learned")

    def factors(
        self,
        levels: Levels = 0.9,
        methods: Sequence[str] = METHODS,
        bayes: FittedErrors | None = None,
    ) -> xr.Dataset:
        """The ends of the intervals, as multiples of the ensemble's spread.

        The methods lie along `approach`, because `method` is a keyword of xarray's `sel`.

        Args:
            levels: The probability of the interval, or several.
            methods: Some of "gaussian", "rmse" and "asymmetric".
            bayes: A fit of `ErrorModel` to this calibration, which adds the method "bayes".

        Returns:
            `lower` and `upper` (approach, level, and the places' dims), without units.
        """
        methods = [methods] if isinstance(methods, str) else list(methods)
        if bad := [method for method in methods if method not in METHODS]:
            raise unknown("method", bad[0], METHODS)
        values = np.array([check_level(level) for level in np.atleast_1d(levels)], dtype=float)
        learned, level = self.learned, xr.DataArray(values, {"level": values})
        normal = xr.apply_ufunc(ndtri, (1 + level) / 2)
        widths = {
            "gaussian": xr.ones_like(learned["rmse_factor"]) * normal,
            "rmse": learned["rmse_factor"] * normal,
        }
        ends = {
            method: xr.Dataset({"lower": -width, "upper": width})
            for method, width in widths.items()
        }
        if "asymmetric" in methods:
            ends["asymmetric"] = self._asymmetric(level)
        if bayes is not None:
            if not bayes.group("input_learned")["errors"].equals(learned["errors"]):
                raise InputError("This ErrorModel was fitted to another calibration.")
            ends["bayes"], methods = bayes.factors(list(values)), [*methods, "bayes"]
        stacked = xr.concat(
            [ends[method] for method in methods], "approach", coords="minimal", compat="override"
        )
        return stacked.assign_coords(approach=methods).transpose("approach", "level", ...)

    def _asymmetric(self, level: xr.DataArray) -> xr.Dataset:
        errors, needed = self.learned["errors"], closed_form.shortest_record(level.values)
        count = errors.count("time")
        longest = errors.sizes["time"] if errors.chunks else int(count.max())
        if longest < needed.max():
            raise InputError(
                "The learning period is too short for an asymmetric "
                f"{level.values.max():.4g} interval: "
                f"it has {longest} errors and needs {needed.max()}. Learn for longer, "
                "ask for a lower "
                "level, or use another method."
            )
        report_count(
            (count > 0) & (count < needed.max()),
            f"places have fewer than the {needed.max()} errors that the asymmetric "
            "interval needs; it is missing there.",
        )
        lower, upper = at_each_place(
            lambda z: closed_form.asymmetric_factors(z, level.values),
            {"errors": (errors, ["time"])},
            [["level"], ["level"]],
            {"level": level.size},
        )
        ends = xr.Dataset({"lower": lower, "upper": upper}, {"level": level})
        return ends.where(count >= level.copy(data=needed))

    def _combine(self, forecast: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
        learned, settings = self.learned, self.settings
        alignment.check_units(
            forecast.attrs.get("units"), settings.units, ("forecast", "calibration")
        )
        have, want = learned["member"].values, forecast["member"].values
        at = matching.positions(have, want)
        if (at < 0).any() or len(have) != len(want):
            raise InputError(
                "The forecast's members differ from those learned on. "
                f"{matching.both_sides(have, want, at, 'the calibration', 'the forecast')} "
                "Learn again with the members that you will have."
            )
        learned = named_like(learned, forecast)
        flag_other_place(learned, forecast, "calibration", "forecast")
        ensembles.flag_other_lead(forecast, learned)
        ensembles.flag_finer_times(forecast, settings.step)
        single = [
            x for x in learned["weights"].dims if x in forecast.coords and not forecast[x].ndim
        ]
        forecast = forecast.expand_dims(single)
        if odd_dims := (set(learned["weights"].dims) | {"time"}) ^ set(forecast.dims):
            raise InputError(
                f"The forecast and the calibration differ in the dimension {listed(odd_dims)}."
            )
        used = learned.drop_dims("time").isel(member=at).assign_coords(member=want)
        used = onto(used, forecast, "calibration", "forecast")
        seasons = seasons_of(forecast, learned.sizes["season"] > 1)
        if len(new := np.setdiff1d(seasons, settings.seasons)):
            raise InputError(
                f"The learning period has no month {listed(new + 1)}, "
                "so its correction is unknown: "
                "learn on whole years, or use climatology='mean'."
            )
        centre, spread = at_each_place(
            lambda f, bias, weights: closed_form.combine(f - bias[..., seasons, :], weights),
            {
                "forecast": (alignment.whole_series(forecast), ["time", "member"]),
                "bias": (used["bias"], ["season", "member"]),
                "weights": (used["weights"], ["member"]),
            },
            [["time"], ["time"]],
        )
        report_count(spread == 0, "forecasts have no spread, so their intervals have no width.")
        ensembles.flag_other_ensemble(forecast, spread, used)
        return centre, spread

    def intervals(
        self,
        forecast: Labelled,
        levels: Levels = 0.9,
        methods: Sequence[str] = METHODS,
        bayes: FittedErrors | None = None,
    ) -> xr.Dataset:
        """Correct a forecast, and give it calibrated intervals.

        Args:
            forecast: As for `calibrate`, with the same members and places, at any times.
            levels: The probability of the interval, or several.
            methods: Some of "gaussian", "rmse" and "asymmetric".
            bayes: A fit of `ErrorModel` to this calibration, which adds the method "bayes".

        Returns:
            `centre` and `spread` (time, and the places' dims), and `lower` and `upper`, which also
            have `approach` and `level`. All are in the forecast's units.
        """
        centre, spread = self._combine(alignment.as_forecast(forecast))
        factors = onto(self.factors(levels, methods, bayes), centre, "calibration", "forecast")
        result = (centre + factors * spread).assign(centre=centre, spread=spread)
        for variable in result.data_vars.values():
            variable.attrs = {"units": self.settings.units} if self.settings.units else {}
        return result.transpose("approach", "level", "time", ...)

    @accounted
    def verify(
        self,
        forecast: Labelled,
        observed: Labelled,
        period: Span,
        levels: Levels = DECILES,
        methods: Sequence[str] = METHODS,
        bayes: FittedErrors | None = None,
    ) -> Verification:
        """Score the intervals against observations that were not learned from.

        Args:
            forecast: As for `calibrate`, with the same members and places.
            observed: Matched to the forecast by coordinates.
            period: The first and last year or date. It must not overlap the learning period.
            levels: The probabilities of the intervals; by default 0.1 to 0.9.
            methods: Some of "gaussian", "rmse" and "asymmetric".
            bayes: A fit of `ErrorModel` to this calibration, which adds the method "bayes".

        Returns:
            Each method's coverage at each level, with its width and interval score in the
            forecast's units.
        """
        settings = self.settings
        forecast, observed, _ = alignment.paired(
            alignment.as_forecast(forecast), observed, period, "validation", settings.step
        )
        times, learnt = forecast["time"].values, self.learned["time"].values
        if len(both := times[(times >= learnt[0]) & (times <= learnt[-1])]):
            raise InputError(
                "The validation period overlaps the learning period, "
                f"{alignment.span_words(both)}: "
                "coverage there would flatter the methods."
            )
        centre, spread = self._combine(forecast)
        error = alignment.whole_series(observed) - centre
        factors = onto(self.factors(levels, methods, bayes), centre, "calibration", "forecast")
        scores = at_each_place(
            partial(closed_form.score, levels=factors["level"].values),
            {
                "error": (error, ["time"]),
                "spread": (spread, ["time"]),
                "lower": (factors["lower"], ["approach", "level"]),
                "upper": (factors["upper"], ["approach", "level"]),
            },
            [["score", "approach", "level"]],
            {"score": 3},
        )
        places = scores.assign_coords(score=["coverage", "width", "interval_score"]).to_dataset(
            "score"
        )
        places = with_account(places.assign(count=error.count("time")).compute())
        return Verification._from(places, settings.units, [str(times[0]), str(times[-1])])

    def summary(self) -> pd.DataFrame:
        """The quartiles, over places, of what was learned.

        Returns:
            A row each for the count of errors, the RMSE factor and every member's weight.
        """
        learned = self.learned
        weights = learned["weights"].where(learned["rmse_factor"].notnull())
        rows = {
            "errors learned from": learned["errors"].count("time"),
            "RMSE factor": learned["rmse_factor"],
        }
        rows |= {f"weight of {name}": weights.sel(member=name) for name in learned["member"].values}
        quartiles = {
            name: pd.Series(x.values.ravel()).quantile([0.25, 0.5, 0.75]).values
            for name, x in rows.items()
        }
        return pd.DataFrame.from_dict(quartiles, orient="index", columns=["25%", "median", "75%"])

    def headline(self) -> str:
        learned, time = self.learned, self.learned["time"].values
        return (
            f"Calibration of {learned.sizes['member']} members with "
            f"{self.settings.weights} weights at "
            f"{learned['rmse_factor'].size} place(s), learned {alignment.span_words(time)}."
        )
