"""The inputs of a study of extremes."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.errors import InputError, listed
from bayes_oc.extremes.closed_form.gev import Climate
from bayes_oc.extremes.closed_form.maximum_likelihood import Estimates, maximum_likelihood
from bayes_oc.extremes.data import record as records
from bayes_oc.extremes.data.columns import RUN, Blocks, Columns, columns_of
from bayes_oc.extremes.data.runs import runs_dataset
from bayes_oc.labelled.account import accounted, with_account
from bayes_oc.labelled.names import standard_units

Series: TypeAlias = pd.Series | xr.DataArray
Table: TypeAlias = pd.DataFrame | xr.Dataset


class ExtremesData:
    """Climate models' runs and an observed record of one annual extreme, such as the hottest day.

    Either may be absent. Values keep their own units, which are read from a header such as
    "value (K)" or from the attribute `units`. Daily values, with a `date` or `time`, are reduced
    by `block_extremes`. Global temperature is taken over 1850-1900 and smoothed over about 30
    years, in a model as the mean of its members, to give the forced warming.

    Args:
        runs: A long table or an xarray object with `model`, `year`, `value`, and `warming`, which
            is the run's global temperature. It may have `member`, `scenario` and `family`. A
            history that several scenarios repeat counts once.
        observations: A series by year or date, or a table with `value` and perhaps `warming`.
        warming: The real world's global temperature by year, such as `datasets.hadcrut5()`.
        families: Each model's family, by name. Without any, the models are independent.
        minima: The values are each year's lowest.
        days: For daily values, how many days in a row are averaged.
        season: For daily values, the months of a block, such as "JJA".
        total: For daily values, take the sum of the days and not their mean, as for rainfall.
        missing_days: For daily values, how many days a block may lack.
        forced: Every global temperature is a forced response already, and is not smoothed.
        name: What the values are, for figures.

    Attributes:
        runs: `value` and forced `warming` (run, year), and `family` (model); or None.
        record: `value` and forced `warming` (year), with NaN in years that have no value.

    Examples:
        >>> import bayes_oc as boc
        >>> import pandas as pd
        >>> hottest = pd.Series([33.1, 35.4, 39.9], [2017, 2018, 2019], name="TXx (°C)")
        >>> data = boc.ExtremesData(None, hottest, warming=boc.datasets.synthetic_observations())
        >>> data.units, data.now
        ('°C', 2019)
    """

    @accounted
    def __init__(
        self,
        runs: Table | xr.DataArray | None = None,
        observations: Series | Table | None = None,
        *,
        warming: Series | xr.Dataset | None = None,
        families: Mapping[str, str] | None = None,
        minima: bool = False,
        days: int = 1,
        season: str = "annual",
        total: bool = False,
        missing_days: int = 0,
        forced: bool = False,
        name: str = "",
    ) -> None:
        _check_arguments(runs, observations, warming, families)
        blocks = Blocks(bool(minima), days, season, bool(total), missing_days)
        modelled: Columns | None = None
        observed: Columns | None = None
        self.runs: xr.Dataset | None = None
        record = xr.Dataset({x: ("year", []) for x in ("value", "warming")}, {"year": np.arange(0)})
        if runs is not None:
            modelled = columns_of(records.as_table(runs), [*RUN, "family"], blocks, "the runs")
            self.runs = runs_dataset(modelled.rows, families, forced)
        if observations is not None:
            observed = columns_of(records.as_table(observations), [], blocks, records.SOURCE)
            record = records.record_dataset(observed.rows, warming, forced)
        if self.runs is not None and modelled and observed:
            values = self.runs["value"]
            self.runs["value"] = records.in_units(values, modelled.units, observed.units)
            records.check_alike(self.runs, record, bool(modelled.units and observed.units))
        given = [part for part in (observed, modelled) if part]
        if blocks != Blocks(blocks.minima) and not any(part.was_daily for part in given):
            raise InputError(
                "days, season, total and missing_days are for daily values, and these are annual."
            )
        units = next((part.units for part in given if part.units), "")
        record.attrs = {
            "name": name or f"Annual {'minimum' if minima else 'maximum'}",
            "units": standard_units(units) if standard_units(units) in ("K", "°C") else units,
            "minima": int(bool(minima)),
        }
        record.attrs |= _provenance(observations)
        self.record = with_account(record)
        if self.runs is not None:
            self.runs.attrs = _provenance(runs)
        self._estimates: dict[tuple[str, str], Estimates] = {}

    def inputs(self) -> dict[str, xr.Dataset]:
        """The data as they are saved with a fit.

        Returns:
            The `record` and any `runs`, by those names.
        """
        return {"record": self.record} | ({} if self.runs is None else {"runs": self.runs})

    @classmethod
    def from_inputs(cls, datasets: Mapping[str, xr.Dataset]) -> Self:
        """Make the data again from what a fit saved.

        Args:
            datasets: From `inputs`.

        Returns:
            The data.
        """
        data = cls.__new__(cls)
        data.record, data.runs, data._estimates = datasets["record"], datasets.get("runs"), {}
        return data

    @property
    def name(self) -> str:
        """What the values are."""
        return str(self.record.attrs["name"])

    @property
    def units(self) -> str:
        """Those of the record, or "" if none were stated."""
        return str(self.record.attrs["units"])

    @property
    def minima(self) -> bool:
        """Whether the values are each year's lowest."""
        return bool(self.record.attrs["minima"])

    @property
    def families(self) -> dict[str, str]:
        """Each climate model's family."""
        if self.runs is None:
            return {}
        return dict(zip(*(map(str, self.runs[x].values) for x in ("model", "family")), strict=True))

    @property
    def models(self) -> list[str]:
        """The climate models, in alphabetical order."""
        return list(self.families)

    @property
    def years(self) -> np.ndarray:
        """Those in which the record has a value."""
        return self.record["year"].values[np.isfinite(self.record["value"].values)]

    @property
    def now(self) -> int:
        """The record's last year."""
        return int(self.years[-1])

    @property
    def warming_range(self) -> tuple[float, float]:
        """The least and the most forced warming at which there is a value, in °C."""
        parts = [self.observed(), *([] if self.runs is None else [self.runs])]
        levels = np.concatenate([part["warming"].values.ravel() for part in parts])
        return float(np.nanmin(levels)), float(np.nanmax(levels))

    def with_units(self, value: float) -> str:
        """Write a value with the data's units.

        Args:
            value: In those units.

        Returns:
            Text such as "39.9 °C".
        """
        return f"{value:.4g} {self.units}".strip()

    def observed(self, leave_out: int | None = None) -> xr.Dataset:
        """The years of the record that have a value.

        Args:
            leave_out: A year to omit.

        Returns:
            `value` (year) in the record's units, and forced `warming` in °C over 1850-1900.
        """
        return self.record.sel(year=[year for year in self.years if year != leave_out])

    def warming_in(self, year: int) -> float:
        """The real world's forced warming.

        Args:
            year: One that its global temperature covers.

        Returns:
            The warming in °C over 1850-1900.
        """
        years = self.record["year"].values
        if year not in years:
            raise InputError(
                f"The global temperature has no value for {year}. Give warming=, as a number or "
                "from a projection."
            )
        return float(self.record["warming"].sel(year=year))

    def estimates(self, form: str = "shift") -> xr.Dataset:
        """Each climate model's own parameters, by maximum likelihood from all its runs.

        Args:
            form: As for `ExtremesModel`.

        Returns:
            `theta` (model, parameter), and the `covariance` of its error.
        """
        climate = Climate(form, self.minima)
        for name in self.models:
            if (name, form) not in self._estimates:
                self._estimates[name, form] = self._fit_one(name, climate)
        found, dims = [self._estimates[name, form] for name in self.models], ("model", "parameter")
        return xr.Dataset(
            {
                "theta": (dims, [x.theta for x in found]),
                "covariance": ((*dims, "other_parameter"), [x.covariance for x in found]),
            },
            {"model": self.models, "parameter": list(climate.parameters)},
        )

    def _runs_of(self, models: Sequence[str]) -> xr.Dataset:
        if self.runs is None:
            raise InputError("There are no climate models' runs.")
        return self.runs.isel(run=np.isin(self.runs["run_model"], models)).sel(model=list(models))

    def _fit_one(self, name: str, climate: Climate) -> Estimates:
        runs = self._runs_of([name])
        known = np.isfinite(runs["value"].values)
        found = maximum_likelihood(climate, *(runs[x].values[known] for x in ("value", "warming")))
        if found is None:
            raise InputError(
                f"No GEV distribution of {'minima' if self.minima else 'maxima'} fits the "
                f"{known.sum()} values of {name}. Check them for stray values, and that its "
                "warming varies, or leave it out."
            )
        return found

    def check_positive(self) -> None:
        """Raise an `InputError` if any value is negative."""
        lowest = {x: float(self._runs_of([x])["value"].min()) for x in self.models}
        lowest["the record"] = self.observed()["value"].values.min(initial=np.inf)
        if negative := [name for name, value in lowest.items() if value < 0]:
            raise InputError(
                f"The form 'scale' is for amounts such as rainfall, and there are negative values "
                f"in: {listed(negative)}."
            )

    def _changed(self, **parts: Any) -> Self:
        """The copy shares the models' estimates."""
        other = copy.copy(self)
        vars(other).update(parts)
        return other

    def without_runs(self) -> Self:
        """Leave out the climate models.

        Returns:
            New data with the record alone.
        """
        return self._changed(runs=None)

    def since(self, year: int) -> Self:
        """Shorten the record.

        Args:
            year: The first to keep.

        Returns:
            The same runs, with the record's values from that year on.
        """
        if not len(self.years) or year > self.now:
            raise InputError(f"The record has no value from {year} on.")
        recent = self.record["value"].where(self.record["year"] >= year)
        return self._changed(record=self.record.assign(value=recent))

    def with_warming_scaled(self, factor: float) -> Self:
        """Rescale the real world's forced warming.

        Args:
            factor: What it is multiplied by.

        Returns:
            New data, otherwise the same.
        """
        return self._changed(record=self.record.assign(warming=self.record["warming"] * factor))

    def with_model_as_record(self, name: str, years: np.ndarray, without: Sequence[str]) -> Self:
        """Let one member of a climate model play the record.

        Args:
            name: The climate model.
            years: The years of the new record.
            without: The models to take out of the runs.

        Returns:
            New data, with that record and the other models' runs.
        """
        others = [model for model in self.models if model not in without]
        if len(others) < 2:
            raise InputError(f"Without {listed(without)}, fewer than two climate models are left.")
        runs = self._runs_of([name])[["value", "warming"]].reindex(year=years)
        rows = runs.to_dataframe().reset_index().dropna(subset="value")
        if rows.empty:
            raise InputError(f"{name} has no values in {years[0]}-{years[-1]}, the record's years.")
        # Where a member has several scenarios, the first continues its history.
        rows = rows.sort_values("run").drop_duplicates(["run_member", "year"])
        member = rows[rows["run_member"] == rows.groupby("run_member").size().idxmax()]
        record = member.set_index("year").sort_index()[["value", "warming"]].to_xarray()
        record.attrs = self.record.attrs
        return self._changed(runs=self._runs_of(others), record=record)

    def __repr__(self) -> str:
        parts = []
        if self.runs is not None:
            parts.append(
                f"{int(self.runs['value'].count()):,} values of {len(self.models)} climate models "
                f"in {len(set(self.families.values()))} families"
            )
        if len(self.years):
            parts.append(
                f"a record of {len(self.years)} years, {self.years[0]}-{self.now}, which ends at a "
                f"global warming of {self.warming_in(self.now):.2f} °C"
            )
        return f"{self.name}{f' ({self.units})' if self.units else ''}: {', and '.join(parts)}."


def _provenance(given: Any) -> dict[str, str]:
    attrs = getattr(given, "attrs", {})
    return {name: str(attrs[name]) for name in ("source", "credit") if name in attrs}


def _check_arguments(runs: Any, observations: Any, warming: Any, families: Any) -> None:
    if runs is None and observations is None:
        raise InputError("Give runs, observations, or both.")
    if not isinstance(runs, pd.DataFrame | xr.Dataset | xr.DataArray | None):
        raise InputError(
            f"runs must be a DataFrame or an xarray object; got {type(runs).__name__}. "
            "Give a record as observations=, and read a file with read_extremes."
        )
    if runs is None and families is not None:
        raise InputError("families are those of the runs, and there are no runs.")
    if observations is None and warming is not None:
        raise InputError("warming is that of the observations, and there are none.")
