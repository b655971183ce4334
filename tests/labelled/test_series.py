import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_oc as boc
from bayes_oc import series

YEARS = np.arange(2000, 2010)
VALUES = xr.DataArray([1, 3, np.nan, 2, 5, 4, 8, 7, 9, 12.0], {"year": YEARS})


@pytest.mark.filterwarnings("ignore:The .* 2000-2003 has 4 years")
def test_means_and_trends_skip_missing_years():
    seen = VALUES.dropna("year")
    assert series.period_mean(VALUES, (2000, 2003)) == 2
    assert series.anomaly(VALUES, (2000, 2003))[-1] == 10
    assert series.trend(VALUES, (2000, 2009)) == pytest.approx(np.polyfit(seen["year"], seen, 1)[0])


def test_a_period_must_be_covered_and_annual():
    with pytest.raises(boc.InputError, match="do not cover"):
        series.period_mean(VALUES, (1999, 2003))
    monthly = xr.DataArray(np.ones(24), {"time": xr.date_range("2000", periods=24, freq="MS")})
    with pytest.raises(boc.InputError, match="annual_mean"):
        series.trend(monthly, (2000, 2001))
    assert series.annual_mean(monthly.chunk()).chunks is not None


@pytest.mark.parametrize("function", [boc.series.trend, boc.series.anomaly, boc.series.period_mean])
def test_a_pandas_series_is_told_how_to_convert(function):
    with pytest.raises(boc.InputError, match=r"rename_axis\('year'\)\.to_xarray"):
        function(pd.Series([1.0, 2.0], [2000, 2001]), (2000, 2001))
