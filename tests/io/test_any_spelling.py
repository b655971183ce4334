"""One known series, written in many ways, is returned or refused, and never anything else."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtri
from support import without_notices

import bayes_oc as boc
from bayes_oc.labelled.units import factor

YEARS = np.arange(1850, 1906)
VALUES, SD = np.round(0.2 + 0.3 * np.sin(YEARS) + 0.01 * (YEARS - 1850), 2), 0.1
EXPECTED = VALUES - VALUES[YEARS <= 1900].mean()
Y, M = np.repeat(YEARS, 12), np.tile(np.arange(1, 13), len(YEARS))
TIMES = [
    {"year": YEARS},
    {"Year (CE)": YEARS},
    {"time": YEARS + 0.5},
    {"Age (yr BP)": 1950 - YEARS},
    {"time (ka BP)": (1950 - YEARS) / 1000},
    {"date": [f"{y}-07-02T12:00:00Z" for y in YEARS]},
    {"Date": 100 * Y + M},
    {"time": [f"{y}/{m:02d}" for y, m in zip(Y, M, strict=True)]},
    {"decimal_year": np.round(Y + (M - 0.5) / 12, 2)},
    {"years since 1850": YEARS - 1850},
    {"time (days since 1850-01-01)": (YEARS - 1850) * 365.25 + 181},
    {"yr": Y, "Month": M},
    {"time (months since 1850-01-01)": np.arange(len(Y)) + 0.5},
]
NAMES = ["anomaly", "GMST", "My95Set", "Temp vs 1951-1980", "anomaly (rel. to 1995-2014)", "value"]
UNITS = {"": 1, " (K)": 1, " [°C]": 1, " (ºF)": 1.8, "_degF": 1.8, " (0.01 K)": 100, " (mK)": 1000}
UNITS |= {" in degrees Fahrenheit": 1.8, " (tenths of a degree)": 10, " (deg. C x 100)": 100}
UNITS |= {" (Fahr.)": 1.8, " (F°)": 1.8, " (hundredths)": 100, " (Rankine)": 1.8}
TITLES = {"": 1, "# Units: degrees Fahrenheit\n": 1.8, "Anomalies in 0.01 degrees Celsius\n": 100}
Z90, Z95 = ndtri(0.95), ndtri(0.975)
# A pair of limits, or one half-width, in standard deviations.
ERRORS = [
    {},
    {"sd": 1},
    {"Std. error": 1},
    {"1-sigma": 1},
    {"2σ uncertainty": 2},  # noqa: RUF001
    {"±95%": Z95},
    {"unc95": Z95},
    {"CI (90%)": Z90},
    {"uncertainty (5-95%)": Z90},
    {"p05": -Z90, "p95": Z90},
    {"q0.025": -Z95, "q0.975": Z95},
    {"2.5th percentile": -Z95, "97.5th percentile": Z95},
    {"lower_90": -Z90, "upper_90": Z90},
    {"ci95_lo": -Z95, "ci95_hi": Z95},
    {"Lower bound (17%)": -ndtri(0.83), "Upper bound (83%)": ndtri(0.83)},
    {"two standard deviations": 2},
    {"uncertainty (k=2)": 2},
    {"90% CI width": 2 * Z90},
    {"95% CI half-width": Z95},
    {"lower_2_5": -Z95, "upper_97_5": Z95},
    {"lower 0.9": -Z90, "upper 0.9": Z90},
    {"Lower 10": -ndtri(0.9), "Upper 90": ndtri(0.9)},
    {"17th": -ndtri(0.83), "83rd": ndtri(0.83)},
    {"likely_low": -ndtri(0.83), "likely_high": ndtri(0.83)},
    {"lower quartile": -ndtri(0.75), "upper quartile": ndtri(0.75)},
    {"LowerLimit 1 sd": -1, "UpperLimit 1 sd": 1},
]
EXTRAS = {"station_id": 1995, "notes": "ok", "coverage (%)": 95, "n": 12, "CO2 (ppm)": 295.5}


@settings(max_examples=150)
@given(
    time=st.sampled_from(TIMES),
    name=st.sampled_from(NAMES),
    units=st.sampled_from(list(UNITS)),
    title=st.sampled_from(list(TITLES)),
    errors=st.sampled_from(ERRORS),
    extras=st.sets(st.sampled_from(list(EXTRAS)), max_size=2),
    order=st.randoms(),
    separator=st.sampled_from(",;\t"),
)
def test_a_series_is_returned_or_refused(
    tmp_path_factory, time, name, units, title, errors, extras, order, separator
):
    scale, title = (UNITS[units], "") if units else (TITLES[title], title)
    values = scale * np.repeat(VALUES, len(next(iter(time.values()))) // len(YEARS))
    columns = {**time, name + units: values, **{x: EXTRAS[x] for x in extras}}
    columns |= {x: z * scale * SD + values * (len(errors) - 1) for x, z in errors.items()}
    path = tmp_path_factory.getbasetemp() / "spelled.csv"
    table = pd.DataFrame(columns)[order.sample(list(columns), len(columns))]
    path.write_text(title + table.to_csv(index=False, sep=separator), encoding="utf-8")
    try:
        with without_notices():
            found = boc.read_observations(path)
    except boc.InputError:
        assert "CO2 (ppm)" in extras  # Only a second series leaves any doubt.
        return
    np.testing.assert_array_equal(found["year"], YEARS)
    np.testing.assert_allclose(found["temperature"], EXPECTED, atol=1e-9)
    np.testing.assert_allclose(found["sd"], SD if errors else 0.05, rtol=1e-6)


def table(**columns):
    return pd.DataFrame({"year": YEARS, "anomaly": VALUES, **columns}).to_csv(index=False)


def cru():
    rows = (f"{y} {f'{x:.3f} ' * 13}\n{y} {'23 ' * 12}" for y, x in zip(YEARS, VALUES, strict=True))
    return "\n".join([*rows, f"1906 0.1 {'-9.999 ' * 11} 0.1", f"1906 23 {'0 ' * 11}"])


def noaa_monthly():
    parts = "0.01 0.005 0.003 0.002 -999.0 -999.0 -999.0"
    return "\n".join(f"{y} {m} {VALUES[y - 1850]} {parts}" for y, m in zip(Y, M, strict=True))


def hadcrut_ensemble():
    columns = {
        "Time": YEARS,
        "Fraction of area represented": 0.6,
        "Coverage uncertainty (1 sigma)": 0.08,
    }
    columns |= {f"Realization {i + 1}": VALUES + 0.06 * (i - 1) for i in range(3)}
    return pd.DataFrame(columns).to_csv(index=False)


def badc():
    rows = "\n".join(f"{365 * i + 18262},{1850 + i},{x}" for i, x in enumerate(VALUES))
    head = "Conventions,G,BADC-CSV,1\nlong_name,data,Mean,degC"
    return f"{head}\ndata\ntime,year,data\n{rows}\nend data\n"


@pytest.mark.parametrize(
    ("text", "options", "sd"),
    [
        (cru(), {}, 0.05),
        (noaa_monthly(), {}, SD),
        (hadcrut_ensemble(), {}, SD),
        (badc(), {}, 0.05),
        ("# tas [Celsius]\n" + "\n".join(f"{y}.0000 {VALUES[y - 1850]}" for y in YEARS), {}, 0.05),
        (
            "% 90% confidence limits\n" + table(low=VALUES - Z90 * SD, high=VALUES + Z90 * SD),
            {},
            SD,
        ),
        (
            table(a=VALUES - SD, b=VALUES + SD),
            {"roles": {"lower": "a", "upper": "b"}, "level": 0.6826895},
            SD,
        ),
        (table(anomaly=1.8 * VALUES, sd=0.18), {"units": "degF"}, SD),
        (table(other=2 * VALUES, other_sd=0.3, anomaly_sd=SD), {}, SD),
    ],
    ids=range(9),
)
@pytest.mark.parametrize("packing", ["", ".gz", ".zip"])
def test_layouts_and_options_packed_or_not(tmp_path, text, options, sd, packing):
    path = tmp_path / f"series.txt{packing}"
    if packing == ".zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("series.txt", text)
    else:
        path.write_bytes(gzip.compress(text.encode()) if packing else text.encode())
    with without_notices():
        found = boc.read_observations(path, **options)
    np.testing.assert_allclose(found["temperature"], EXPECTED, atol=1e-9)
    np.testing.assert_allclose(found["sd"], sd, rtol=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(sd=0.1, unc95=0.5), "different uncertainties.*role `sd`"),
        (table(lower=VALUES + 1, upper=VALUES + 2), "do not bracket"),
        (table(p95=VALUES + 1), "does not make pairs"),
        (table(lower_90=VALUES - 1, upper_95=VALUES + 1), "set `level`"),
        (table(anomaly=100 * VALUES), "Set `units`"),
        (table().replace("anomaly", "anomaly (W m-2)"), "cannot be converted to K"),
        ("# in Fahrenheit or in Celsius\n" + table(), "set `units`"),
        (table(date=YEARS + 5), "give different times"),
        (table().replace("year", "age"), "age_CE or age_BP"),
    ],
    ids=range(9),
)
def test_a_doubt_is_refused_with_the_option_that_settles_it(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with without_notices(), pytest.raises(boc.InputError, match=message):
        boc.read_observations(tmp_path / "a.csv")


def test_a_packed_netcdf_series_with_limits_and_regions(tmp_path):
    values = xr.DataArray([1.8 * VALUES, VALUES], {"region": ["world", "north"], "year": YEARS})
    parts = {"gmst": values, "gmst_p05": values - 0.18 * Z90, "gmst_p95": values + 0.18 * Z90}
    data = xr.Dataset({name: x.assign_attrs(units="degF") for name, x in parts.items()})
    data.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    (tmp_path / "a.nc.gz").write_bytes(gzip.compress((tmp_path / "a.nc").read_bytes()))
    found = boc.read_observations(tmp_path / "a.nc.gz", where={"region": "world"})
    np.testing.assert_allclose(found["temperature"], EXPECTED, atol=1e-9)
    np.testing.assert_allclose(found["sd"], SD)


def test_berkeley_earths_two_monthly_tables_and_igcc(real_data):
    path = real_data / "obs/Land_and_Ocean_complete.txt"
    raw = np.loadtxt(path, comments="%", encoding="latin-1")
    junes = raw[: len(raw) // 2][5::12][:-1]
    with pytest.warns(boc.DataWarning, match="two tables|twelve months"):
        found = boc.read_observations(path)
    # Their annual mean weights all months alike, and has three decimals.
    np.testing.assert_allclose(found["temperature"], junes[:, 4] - junes[:51, 4].mean(), atol=0.01)
    np.testing.assert_allclose(found["sd"], junes[:, 5] / Z95)
    assert boc.datasets.igcc()["temperature"][-2:].values == pytest.approx([1.511, 1.391], abs=2e-3)


@pytest.mark.parametrize(
    ("given", "wanted", "expected"),
    [
        ("K/decade", "°C/yr", 0.1),
        ("°F per century", "K yr-1", 1 / 180),
        ("mW/m²", "W m-2", 0.001),
        ("W m^-2 K^-1", "W/m2/K", 1),
        ("%/K", "1/K", 0.01),
    ],
)
def test_units_convert(given, wanted, expected):
    assert factor(given, wanted, "") == pytest.approx(expected)


def test_an_observation_is_converted_to_its_predictors_units_or_refused():
    def data(x_units, observed, units, x=(0.1, 0.2, 0.4)):
        x = xr.DataArray(list(x), dims="model", attrs={"units": x_units})
        with without_notices():
            seen = xr.DataArray(observed, attrs={"units": units})
            return boc.ConstraintData(x, [1, 3, 4], seen, 0.002)

    trend = data("K/decade", 0.018, "°C/yr")
    assert (trend.observed[0], trend.noise[0, 0]) == pytest.approx((0.18, 0.02**2))
    assert data("K", 14.0, "degC", (286, 287, 289)).observed[0] == pytest.approx(287.15)
    assert data("K", 0.2, "degC").observed[0] == 0.2
    with pytest.raises(boc.InputError, match="cannot be converted to K/decade"):
        data("K/decade", 0.2, "W m-2")


@pytest.mark.parametrize(
    "label",
    ["1 s.d.", "Mean of 8 models", "MultiModelP95", "HadCRUT5", "Observed trend", "OBS6_ERA5"],
)
def test_rows_that_are_not_models_are_left_out(label):
    names = ["CERA-1", "Meander", "P1", "Jobs", label]
    with pytest.warns(boc.DataWarning, match="not climate models"):
        data = boc.ConstraintData([1, 2, 4, 3, 9], [1, 3, 4, 2, 0], 2, 0.1, models=names)
    assert data.models == names[:-1]
