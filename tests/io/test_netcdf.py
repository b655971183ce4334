import calendar

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import small_ensemble

import bayes_oc as boc
from bayes_oc.ebm.data import check_ensemble
from bayes_oc.io.netcdf.opening import open_netcdf

LAT, LON = np.arange(-75, 90, 30.0), np.arange(0, 360, 60.0)


def field(name, monthly, kind="noleap", start="2001", units="K", pattern=0, **attrs):
    time = xr.date_range(start, periods=len(monthly), freq="MS", calendar=kind, use_cftime=True)
    values = np.asarray(monthly, float)[:, None, None] + pattern + np.zeros((len(LAT), len(LON)))
    array = xr.DataArray(values, {"time": time, "lat": LAT, "lon": LON}, attrs={"units": units})
    return xr.Dataset({name: array}, attrs=attrs)


def save(data, path):
    data.to_netcdf(path, engine="h5netcdf")
    return path


@pytest.mark.parametrize(
    ("kind", "share"),
    [
        ("noleap", 28 / 365),
        ("all_leap", 29 / 366),
        ("360_day", 30 / 360),
        ("standard", 28 / 365),
        ("proleptic_gregorian", 28 / 365),
        ("julian", 29 / 366),
    ],
)
def test_months_and_cells_are_weighted_in_every_calendar(tmp_path, kind, share):
    # Half the globe is within 30 degrees of the equator; 1900 is a leap year only if Julian.
    tropics = (np.abs(LAT) < 30)[:, None]
    path = save(field("tas", np.arange(12) == 1, kind, "1900", "degC", tropics), tmp_path / "a.nc")
    assert boc.read_cmip(path)["temperature"].item() == pytest.approx(273.15 + 0.5 + share)


def test_a_zonal_mean_is_weighted_by_latitude(tmp_path):
    zonal = field("tas", np.full(12, 280), pattern=(np.abs(LAT) < 30)[:, None]).isel(lon=[3])
    unbounded = boc.read_cmip(save(zonal, tmp_path / "a.nc"), regional=True)
    assert unbounded["temperature"].item() == pytest.approx(280.5)
    zonal["lon_bnds"] = (("lon", "bnds"), [[0.0, 360.0]])
    whole = boc.read_cmip(save(zonal, tmp_path / "b.nc"))
    assert whole["temperature"].item() == pytest.approx(280.5)


def test_a_grid_without_its_tropics_is_not_the_globe(tmp_path):
    path = save(field("tas", np.full(12, 280)).isel(lat=[0, 1, 4, 5]), tmp_path / "a.nc")
    with pytest.raises(boc.InputError, match=r"covers 50\.00% of the globe"):
        boc.read_cmip(path)


def test_split_files_fluxes_and_large_files_through_dask(tmp_path, monkeypatch):
    tas = field("tas", np.repeat([280, 281, 282], 12))
    save(tas.isel(time=slice(17, None)), tmp_path / "a.nc")
    save(tas.isel(time=slice(17)), tmp_path / "b.nc")
    for name, value in (("rsdt", 340), ("rsut", 100), ("rlut", 239)):
        save(field(name, np.full(36, value), units="W/m2"), tmp_path / f"{name}.nc")
    monkeypatch.setattr("bayes_oc.io.netcdf.opening._LARGE_BYTES", 2000)
    assert open_netcdf(tmp_path / "rsdt.nc")["rsdt"].chunks[0] == (12, 12, 12)
    run = boc.read_cmip(tmp_path)
    np.testing.assert_allclose(run.to_dataarray(), [[280, 281, 282], [1, 1, 1]])


def test_months_stamped_at_their_end(tmp_path):
    data = field("tas", np.full(12, 280.0), start="2001-02")
    starts = field("tas", np.zeros(12))["time"].values
    data["time_bnds"] = (("time", "bnds"), np.column_stack([starts, data["time"]]))
    data["time"].attrs["bounds"], data["time"].encoding["units"] = (
        "time_bnds",
        "days since 2001-01-01",
    )
    assert boc.read_cmip(save(data, tmp_path / "a.nc"))["year"].values.tolist() == [2001]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: [d.sel(lat=slice(0, 90))], "covers 50.00% of the globe"),
        (lambda d: [d.isel(lon=[0, 1, 2])], "covers 50.00% of the globe"),
        (lambda d: [d.where(d["lon"] > 100)], "covers 66.67% of the globe"),
        (lambda d: [d, d], "overlap"),
        (lambda d: [d.assign_attrs(source_id="A"), d.assign_attrs(source_id="B")], "of model B"),
        (lambda d: [d.assign(tas=d["tas"].assign_attrs(units="degF"))], "units 'degF'"),
        (lambda d: [d.rename(tas="pr")], "none of tas"),
    ],
)
def test_what_is_not_one_global_run_is_refused(tmp_path, change, message):
    paths = [
        save(x, tmp_path / f"{i}.nc") for i, x in enumerate(change(field("tas", np.full(12, 280))))
    ]
    with pytest.raises(boc.InputError, match=message):
        boc.read_cmip(paths)


def test_drift_is_removed_from_the_branch_year():
    years = np.arange(100, 200)
    control = xr.Dataset({"temperature": ("year", 287 + 0.01 * years)}, {"year": years})
    run = xr.Dataset(
        {"temperature": ("year", 289 + 0.01 * np.arange(120, 130))}, {"year": np.arange(1850, 1860)}
    )
    np.testing.assert_allclose(
        boc.control_anomaly(run, control, drift=True, branch_year=120)["temperature"], 2
    )
    assert boc.control_anomaly(run, control)["temperature"][0] == pytest.approx(
        2 + 0.01 * (120 - 149.5)
    )
    with pytest.raises(boc.InputError, match="branch_year"):
        boc.control_anomaly(run, control, drift=True)


def monthly_means(path, name):
    raw = xr.load_dataset(path, decode_times=False)
    bands = np.abs(np.diff(np.sin(np.deg2rad(raw["lat_bnds"].values))))[:, 0]
    areas = np.outer(bands, np.diff(raw["lon_bnds"].values)[:, 0])
    return (raw[name].values * areas).sum(axis=(1, 2)) / areas.sum()


def test_the_cmip_files_of_the_public_data(real_data):
    folder = real_data / "cmip-netcdf"
    days = np.array(
        [
            [calendar.monthrange(year, month)[1] for month in range(1, 13)]
            for year in range(101, 126)
        ]
    )
    runs = {}
    for experiment in ("abrupt-4xCO2", "piControl"):
        annual = {
            name: np.average(
                monthly_means(next(folder.glob(f"{name}_*{experiment}*")), name).reshape(-1, 12),
                1,
                days,
            )
            for name in ("tas", "rsdt", "rsut", "rlut")
        }
        runs[experiment] = boc.read_cmip(folder / f"*ACCESS*{experiment}*")
        np.testing.assert_allclose(runs[experiment]["temperature"], annual["tas"], atol=1e-4)
        np.testing.assert_allclose(
            runs[experiment]["flux"], annual["rsdt"] - annual["rsut"] - annual["rlut"], atol=1e-4
        )
    # Fredriksen et al. processed the same run from the full grid.
    theirs = pd.read_csv(
        real_data / "fredriksen-cmip6/ACCESS-ESM1-5_abrupt-4xCO2_r1i1p1f1_anomalies.csv"
    )["tas"][:25]
    assert (
        np.corrcoef(boc.control_anomaly(*runs.values(), drift=True)["temperature"], theirs)[0, 1]
        > 0.99
    )

    path = next(folder.glob("*CanESM2*"))
    np.testing.assert_allclose(
        boc.read_cmip(path, annual=False)["temperature"], monthly_means(path, "tas"), atol=1e-4
    )
    with pytest.raises(boc.InputError, match="2006-12 to 2007-11"):
        boc.read_cmip(path)

    paths = sorted(folder.glob("*HadGEM2*"))
    with pytest.raises(boc.InputError, match="not a global mean"):
        boc.read_cmip(paths)
    with pytest.warns(boc.DataWarning, match="2005, 2055"):
        points = boc.read_cmip(paths, regional=True)["temperature"]
    expected = (
        np.concatenate([monthly_means(path, "tas") for path in paths])[1:-11]
        .reshape(-1, 12)
        .mean(1)
    )
    np.testing.assert_allclose(points, expected, atol=1e-4)


def tidy(ensemble):
    scenario = ensemble[["temperature", "flux"]].to_dataframe().reset_index()
    abrupt = ensemble[["abrupt_temperature", "abrupt_flux"]].to_dataframe().reset_index()
    abrupt = abrupt.rename(columns=lambda name: name.removeprefix("abrupt_"))
    return pd.concat(
        [
            scenario.assign(experiment=np.where(scenario["year"] < 2015, "historical", "SSP2-4.5")),
            abrupt.assign(experiment="abrupt-4xCO2", year=abrupt["year"] + 949),
        ]
    )


def test_one_ensemble_as_a_dataset_a_table_and_a_folder(tmp_path):
    ensemble = small_ensemble()
    forcing, rows = ensemble[["doublings", "aerosol_depth"]].to_dataframe(), tidy(ensemble)
    folder = tmp_path / "runs"
    folder.mkdir()
    for place in (tmp_path, folder):
        forcing.to_csv(place / "forcing.csv")
    rows.sample(frac=1, random_state=0).to_csv(tmp_path / "tidy.csv", index=False)
    for (model, experiment), run in rows.groupby(["model", "experiment"]):
        absolute = run.assign(
            tas=run["temperature"] + 287, rsdt=340 + run["flux"], rsut=100, rlut=239
        )
        absolute[["year", "tas", "rsdt", "rsut", "rlut"]].to_csv(
            folder / f"{model}_{experiment}_r1.csv", index=False
        )
        (folder / f"{model}_piControl.csv").write_text("year,tas,flux\n1,286.5,1\n2,287.5,1\n")
    for path in (save(ensemble, tmp_path / "ensemble.nc"), tmp_path / "tidy.csv", folder):
        found = check_ensemble(boc.read_ensemble(path)).sel(model=ensemble["model"])
        xr.testing.assert_allclose(found, ensemble, atol=1e-10)


def test_problems_of_a_tidy_table_are_named(tmp_path):
    ensemble, path = small_ensemble(), tmp_path / "tidy.csv"
    rows, forcing = tidy(ensemble), ensemble[["doublings", "aerosol_depth"]]
    for table, options, message in [
        (rows, {}, "needs a forcing"),
        (rows, {"scenario": "ssp585"}, "Unknown scenario"),
        (
            rows,
            {"forcing": forcing.isel(year=slice(-2))},
            "does not cover these years of the runs: 2038, 2039",
        ),
        (pd.concat([rows, rows[:1]]), {}, "occurs more than once"),
    ]:
        table.to_csv(path, index=False)
        with pytest.raises(boc.InputError, match=message):
            boc.read_ensemble(path, **options)
    rows[(rows["model"] != "synthetic CCSM4") | (rows["experiment"] != "abrupt-4xCO2")].to_csv(
        path, index=False
    )
    with pytest.warns(boc.DataWarning, match=r"synthetic CCSM4 \(no abrupt4xco2 run\)"):
        assert boc.read_ensemble(path, forcing=forcing).sizes["model"] == 3


def test_an_abrupt_run_that_seems_to_lack_its_first_years_is_flagged(tmp_path):
    ensemble = small_ensemble(1).isel(abrupt_year=slice(2, None))
    rows = tidy(ensemble)
    rows.loc[rows["experiment"] == "abrupt-4xCO2", "year"] -= 949
    rows.to_csv(tmp_path / "tidy.csv", index=False)
    with pytest.warns(boc.DataWarning, match="year 3 is taken as the first"):
        boc.read_ensemble(tmp_path / "tidy.csv", forcing=ensemble[["doublings"]])


def test_a_folder_of_cmip_files(tmp_path):
    for model in "AB":
        for experiment, start, level in (
            ("piControl", "0101", 287),
            ("abrupt-4xCO2", "0001", 290),
            ("historical", "2013", 288),
            ("ssp245", "2015", 289),
        ):
            data = field(
                "tas", np.full(24, level), start=start, source_id=model, experiment_id=experiment
            )
            save(data, tmp_path / f"tas_{model}_{experiment}.nc")
    (tmp_path / "forcing.csv").write_text("year,co2_ppm\n2013,300\n2014,300\n2015,600\n2016,600\n")
    ensemble = boc.read_ensemble(tmp_path)
    np.testing.assert_allclose(ensemble["temperature"], [[1, 1, 2, 2]] * 2)
    np.testing.assert_allclose(ensemble["abrupt_temperature"].sel(abrupt_year=[1, 2]), 3)
    np.testing.assert_allclose(ensemble["doublings"], [0, 0, 1, 1])


def write_model(folder, members, split="2015"):
    """`members` gives each experiment's labels; a member r is r kelvins warmer."""
    runs = {
        "piControl": ("0101", 24, 287),
        "abrupt-4xCO2": ("0001", 24, 290),
        "historical": ("2013", 23 + (split == "2015"), 288),
        "ssp245": (split, 25 - (split == "2015"), 288),
    }
    for experiment, (start, months, level) in runs.items():
        for member in members.get(experiment, ["r1i1p1f1"]):
            attrs = {"source_id": "A", "experiment_id": experiment, "variant_label": member}
            data = field("tas", np.full(months, level + int(member[1])), start=start, **attrs)
            save(data, folder / f"tas_{experiment}_{member}.nc")
    (folder / "forcing.csv").write_text("year,co2_ppm\n2013,300\n2014,300\n2015,600\n2016,600\n")


def test_members_are_matched_and_a_split_year_is_whole(tmp_path):
    several = {
        "historical": ["r1i1p1f1", "r2i1p1f1", "r3i1p1f1"],
        "ssp245": ["r2i1p1f1", "r3i1p1f1"],
    }
    write_model(tmp_path, several | {"piControl": ["r1i1p1f1", "r2i1p3f1"]}, split="2014-12")
    for members, warming in ((None, 2), ({"A": "r3i1p1f1"}, 3)):
        with pytest.warns(boc.DataWarning, match="these are joined.*picontrol r1i1p1f1"):
            ensemble = boc.read_ensemble(tmp_path, members=members)
        np.testing.assert_allclose(ensemble["temperature"], [[warming] * 4])


def test_runs_of_other_physics_are_not_joined(tmp_path):
    write_model(tmp_path, {"piControl": ["r1i1p3f1"]})
    with pytest.raises(boc.InputError, match=r"no runs of one physics version.*r1i1p3f1"):
        boc.read_ensemble(tmp_path)


@pytest.mark.parametrize(
    ("child", "parent", "message"),
    [(-182500, 182500, "branch_time_in_child is in -499"), (0, 365 * 900, "outside its control")],
)
def test_a_false_branch_time_is_refused_and_can_be_replaced(tmp_path, child, parent, message):
    attrs = {"parent_experiment_id": "piControl", "parent_time_units": "days since 0001-01-01"}
    attrs |= {"branch_time_in_child": child, "branch_time_in_parent": parent}
    run = boc.read_cmip(
        save(field("tas", np.full(24, 293.0), start="0001", **attrs), tmp_path / "a.nc")
    )
    years = np.arange(400, 600)
    control = xr.Dataset({"temperature": ("year", 287 + 0.01 * (years - 501))}, {"year": years})
    with pytest.raises(boc.InputError, match=message):
        boc.control_anomaly(run, control, drift=True)
    found = boc.control_anomaly(run, control, drift=True, branch_year=501)
    np.testing.assert_allclose(found["temperature"], [6, 5.99])


def test_a_control_of_another_season_is_refused(tmp_path):
    path = save(field("tas", 280 + np.arange(24) % 12), tmp_path / "a.nc")
    summers = boc.read_cmip(path, season="JJA")
    np.testing.assert_allclose(boc.control_anomaly(summers, summers)["temperature"], 0, atol=1e-9)
    with pytest.raises(boc.InputError, match="JJA means, and the control annual means"):
        boc.control_anomaly(summers, boc.read_cmip(path))
