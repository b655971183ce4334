"""Runs and observations as people hold them: seasons, scenarios, members, and like with like."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import bayes_oc as boc
from bayes_oc.cli import app

pytestmark = pytest.mark.filterwarnings("ignore::bayes_oc.DataWarning")
CASES = Path(__file__).parent / "cases"
RUNS = pd.read_csv(CASES / "reference_runs.csv")
LATE = RUNS["year"] > 2014
WORLD = pd.read_csv(CASES / "reference_world.csv", index_col="year").to_xarray()
CUBE = RUNS.set_index(["model", "region", "year"])["temperature"].to_xarray()
RIGHT = pytest.approx((3.48, 3.34, 3.63), abs=0.015)
MONTHS = pd.date_range("1999-01", "2002-12", freq="MS")
SQUARE = [(0, 0), (20, 0), (20, 20), (0, 20)]


def command(*words):
    done = CliRunner().invoke(app, [*map(str, words), "--json"])
    assert done.exit_code in (0, 2), done.exception
    return json.loads(done.stdout) if done.exit_code == 0 else done.stderr


def krige(runs, folder, *more):
    path = folder / ("runs.csv" if isinstance(runs, pd.DataFrame) else "runs.nc")
    runs.to_csv(path, index=False) if isinstance(runs, pd.DataFrame) else runs.to_netcdf(path)
    seen = "--observations", CASES / "reference_world.csv"
    return command("krige", path, *seen, "--method", "kcc", "--no-natural", "--seed", 1, *more)


def interval(found):
    return tuple(found["forced"][name] for name in ("mean", "lower", "upper"))


def spellings():
    first = RUNS[(RUNS["model"] == "Toy0") & (RUNS["year"] > 1900)]
    tail = first.assign(
        year=first["year"] + 200,
        temperature=first.groupby("region")["temperature"].transform("last"),
    )
    warmer = RUNS.assign(member="r1i1p3f1", temperature=RUNS["temperature"] + 0.6)
    own = RUNS.assign(member="r1i1p1f1")
    both = xr.concat([1.5 * CUBE, CUBE], pd.Index(["ssp245", "ssp585"], name="scenario"))
    history = xr.concat(
        [CUBE.where(CUBE.year <= 2014), CUBE.where(CUBE.year > 2014)],
        pd.Index(["historical", "ssp585"], name="experiment"),
    )
    return {
        "reference": (RUNS, [], ""),
        "member without scenario": (pd.concat([own, warmer[~LATE]]), [], "Toy0 r1i1p3f1"),
        "member that starts late": (pd.concat([own, warmer[RUNS["year"] > 1969]]), [], ""),
        "one model to 2300": (pd.concat([RUNS, tail]), [], "Only 1850-2100 is used"),
        "globe called Global": (RUNS.replace({"world": "Global"}), [], ""),
        "region called NA": (RUNS.replace({"Isle": "NA"}), [], ""),
        "hist": (
            RUNS.assign(experiment=np.where(LATE, "ssp245", "hist")),
            ["--scenario", "ssp245"],
            "",
        ),
        "scenario dimension": (both, ["--scenario", "ssp585"], ""),
        "experiment dimension": (history, [], ""),
    }


@pytest.mark.parametrize("name", spellings())
def test_one_ensemble_in_any_spelling_gives_one_answer(name, tmp_path):
    runs, options, notice = spellings()[name]
    found = krige(runs, tmp_path, *options)
    assert interval(found) == RIGHT
    assert notice in " ".join(found["warnings"])


def test_a_scenario_that_the_file_lacks_is_refused(tmp_path):
    runs = CUBE.to_dataset().assign_attrs(scenario="ssp245")
    assert "Unknown scenario 'ssp585'" in krige(runs, tmp_path, "--scenario", "ssp585")


@pytest.mark.parametrize(
    "change", [lambda x: x - 273.15, lambda x: x - 281, lambda x: 1.8 * x - 459.67]
)
def test_a_jump_in_units_is_refused(change, tmp_path):
    later = RUNS["temperature"].mask(LATE & (RUNS["region"] == "Isle"), change)
    assert "Toy0 in Isle jumps from 28" in krige(RUNS.assign(temperature=later), tmp_path)
    absolute = WORLD["temperature"] + 281
    with pytest.raises(boc.InputError, match=r"of world jumps .* in 2000 to .* in 2001"):
        boc.KrigingData(CUBE, absolute.where(WORLD.year <= 2000, change(absolute)), natural=False)


def test_years_stamped_at_their_end_go_by_their_bounds(tmp_path):
    edges = xr.date_range("1850", periods=252, freq="YS", calendar="noleap", use_cftime=True).values
    runs = CUBE.rename(year="time").assign_coords(time=("time", edges[1:], {"bounds": "edges"}))
    runs = runs.to_dataset().assign(edges=(("time", "nb"), np.c_[edges[:-1], edges[1:]]))
    runs["time"].encoding["units"] = "days since 1850-01-01"
    found = krige(runs, tmp_path)
    assert interval(found) == RIGHT
    assert found["baseline"] == [1850, 1900]


def write_atlas(folder, table, model="Toy_r1i1p1f1", area="land and sea"):
    for experiment, rows in (("historical", table[:"2000"]), ("ssp245", table["2001":])):
        header = {"Experiment": experiment, "Model": model, "Variable": "tas", "Units": "degC"}
        lines = [f"#{name}: {value}\n" for name, value in (header | {"Area": area}).items()]
        text = rows.to_csv(index_label="date", date_format="%Y-%m")
        (folder / f"{model} {experiment} {area}.csv").write_text("".join(lines) + text)


@pytest.mark.parametrize(
    ("season", "months", "days"),
    [("DJF", ["1999-12", "2000-01", "2000-02"], [31, 31, 29]), ("jja", [], [30, 31, 31])],
)
def test_a_season_is_the_same_in_grids_tables_and_ensembles(season, months, days, tmp_path):
    values = pd.Series(np.random.default_rng(0).normal(0, 2, len(MONTHS)), MONTHS)
    right = np.average(values[months or ["2000-06", "2000-07", "2000-08"]], weights=days)
    of_globe = np.average(values["2000"], weights=values["2000"].index.days_in_month)
    grid = xr.DataArray(values, dims="time").expand_dims(lat=[5.0, 15], lon=[5.0, 15])
    rows = pd.DataFrame({"year": MONTHS.year, "month": MONTHS.month, "temperature": values})
    rows.to_csv(tmp_path / "seen.csv", index=False)
    tidy = pd.concat([rows.assign(model="Toy", region=x) for x in ("world", "Isle")])
    tidy.to_csv(tmp_path / "runs.csv", index=False)
    cube = xr.DataArray(values, dims="time").expand_dims(model=["Toy"], region=["world", "Isle"])
    (tmp_path / "atlas").mkdir()
    write_atlas(tmp_path / "atlas", pd.DataFrame({"Isle": values, "world": values}))
    cube.rename("tas").to_netcdf(tmp_path / "runs.nc")

    gridded = boc.regional_mean(grid, SQUARE, season=season)
    assert gridded["temperature"].sel(year=2000) == pytest.approx(right)
    seen = boc.read_observations(tmp_path / "seen.csv", season=season, baseline=(2001, 2001))
    assert seen["temperature"].sel(year=2000) == pytest.approx(
        right - gridded["temperature"].sel(year=2001)
    )
    for name in ("runs.csv", "runs.nc", "atlas"):
        runs = boc.read_regions(tmp_path / name, season=season).sel(year=2000).squeeze()
        assert runs.sel(region=["Isle", "world"]).values == pytest.approx([right, of_globe])
        assert runs.attrs["season"] == gridded.attrs["season"] == season.upper()


def test_incomplete_seasons_are_dropped_and_counted(tmp_path):
    table = pd.DataFrame({"Isle": 1.0, "world": 2.0}, MONTHS)
    write_atlas(tmp_path, table)
    write_atlas(tmp_path, table.drop(pd.Timestamp("2001-01")), "Other_r1i1p1f1")
    with pytest.warns(boc.DataWarning) as caught:
        runs = boc.read_regions(tmp_path, season="DJF").sel(region="Isle", member=0)
    notices = " ".join(str(x.message) for x in caught)
    assert "2 incomplete DJF season(s), with months missing: 1999, 2003" in notices
    assert "1 DJF mean(s) that lack a month, in: 2001" in notices
    assert runs.sel(model="Other").dropna("year")["year"].values.tolist() == [2000, 2002]


def test_winters_stamped_in_december_count_toward_their_january():
    path = CASES / "silent_winters_stamped_in_december.nc"
    winters = boc.regional_mean(path, SQUARE, season="DJF")
    assert winters["year"].values.tolist() == [2000, 2001, 2002]
    with pytest.warns(boc.DataWarning, match="stamped in December"):
        boc.regional_mean(path, SQUARE)


def test_the_season_reaches_a_monthly_file_of_observations(tmp_path):
    monthly, summers = (
        krige(RUNS, tmp_path, "--season", "JJA", "--observations", f"Isle={CASES / name}.csv")
        for name in ("silent_season_monthly_observations", "reference_summer_observations")
    )
    assert interval(monthly) == pytest.approx(interval(summers), abs=1e-3)
    assert interval(monthly) != RIGHT


def test_the_atlas_in_summer_with_monthly_observations(real_data):
    seen = f"MED={CASES}/silent_season_monthly_observations.csv"
    words = "krige atlas --scenario ssp245 --region MED --season JJA --method kcc --seed 1"
    found = command(*words.split(), "--observations", seen)
    assert found["forced"]["mean"] == pytest.approx(3.93, abs=0.01)


def test_the_options_for_tables_reach_a_regions_file(tmp_path):
    path = CASES / "refused_two_year_columns.txt"
    plain = pd.read_csv(path, sep=";", skiprows=1)[["Jahr", "Insel"]]
    plain.set_axis(["year", "temperature"], axis=1).to_csv(tmp_path / "plain.csv", index=False)
    found = krige(RUNS, tmp_path, "--observations", f"Isle={path}", "--column", "Insel")
    expected = krige(RUNS, tmp_path, "--observations", f"Isle={tmp_path}/plain.csv")
    assert interval(found) == interval(expected)
    # A region's random numbers go by its name, so both sides have the same one.
    by_name, plainly = (
        krige(RUNS.replace({"Isle": "Insel"}), tmp_path, "--observations", f"Insel={file}")
        for file in (path, tmp_path / "plain.csv")
    )
    assert interval(by_name) == interval(plainly)


def test_gridded_observations_are_averaged_over_an_outline(tmp_path):
    seen = 1.2 * WORLD["temperature"]
    grid = seen.expand_dims(lat=[5.0, 15, 25], lon=[5.0, 15, 25]).copy()
    grid.where(grid.lat < 20, -grid).rename("tas").to_netcdf(tmp_path / "grid.nc")
    seen.to_dataframe().to_csv(tmp_path / "seen.csv")
    outline = {"type": "Polygon", "coordinates": [[*SQUARE, SQUARE[0]]]}
    (tmp_path / "isle.geojson").write_text(json.dumps(outline))
    options = "--observations", f"Isle={tmp_path}/grid.nc"
    more = "--outline", f"Isle={tmp_path}/isle.geojson", "--out", tmp_path / "out"
    expected = krige(RUNS, tmp_path, "--observations", f"Isle={tmp_path}/seen.csv")
    assert interval(krige(RUNS, tmp_path, *options, *more)) == pytest.approx(interval(expected))
    assert (tmp_path / "out/cells.png").exists()


def test_a_grid_needs_an_outline_outside_the_ar6_regions(tmp_path, real_data):
    grid = WORLD["temperature"].expand_dims(lat=[5.0, 15], lon=[5.0, 15])
    grid.rename("tas").to_netcdf(tmp_path / "grid.nc")
    said = krige(RUNS, tmp_path, "--observations", f"Isle={tmp_path}/grid.nc")
    assert "give --outline Isle=FILE" in said


def test_observations_of_another_season_are_refused():
    runs = CUBE.assign_attrs(season="JJA")
    with pytest.raises(boc.InputError, match="Isle are annual means, and its runs are JJA"):
        boc.KrigingData(runs, {"Isle": WORLD.assign_attrs(season="annual")}, natural=False)


def test_the_globe_of_land_only_runs_is_refused_or_taken_from_the_whole(tmp_path):
    months = pd.date_range("1850-01", "2100-12", freq="MS")
    tables = {str(x.model.item()): x.T.to_pandas().loc[months.year].set_axis(months) for x in CUBE}
    for name, table in tables.items():
        write_atlas(tmp_path, table.assign(world=1.4 * table["world"]), name, "land only")
    with pytest.raises(boc.InputError, match="land only, so their 'world' is not the globe"):
        boc.KrigingData(boc.read_regions(tmp_path), WORLD, natural=False)
    for name, table in tables.items():
        write_atlas(tmp_path, table.assign(Isle=table["world"]), name)
    with pytest.raises(boc.InputError, match="Choose an `area`"):
        boc.read_regions(tmp_path)
    data = boc.KrigingData(boc.read_regions(tmp_path, area="land"), WORLD, natural=False)
    found = boc.krige(data, "kcc").warming("2081-2100")
    assert (found.mean, *found.interval()) == RIGHT


def test_observations_that_cover_part_of_a_region_are_flagged():
    seen = WORLD.assign(coverage=0 * WORLD["sd"] + 0.55)
    with pytest.warns(boc.DataWarning, match="at most 55% of it. If they are of land only"):
        boc.KrigingData(CUBE, {"Isle": seen}, natural=False)


def test_a_regions_series_is_not_taken_for_the_globe(tmp_path):
    rng = np.random.default_rng(0)
    rough = CUBE + (CUBE.region == "Isle") * CUBE.copy(data=rng.normal(0, 0.6, CUBE.shape))
    seen = WORLD["temperature"] + rng.normal(0, 0.6, WORLD.sizes["year"])
    with pytest.raises(boc.InputError, match=r"does not look global.*--observations Isle=FILE"):
        boc.KrigingData(rough, seen, natural=False)
    # A region as smooth as the globe cannot be told by its weather.
    notices = krige(RUNS, tmp_path, "--region", "Isle")["warnings"]
    assert "is taken as the globe's, and Isle has no observations" in " ".join(notices)
    unused = krige(RUNS, tmp_path, "--region", "world", "--observations", "Isle=a.csv")
    assert "of Isle would not be used" in unused


def test_land_only_observations_are_held_against_the_runs_area():
    seen = WORLD.assign_attrs(area="land only")
    with pytest.warns(boc.DataWarning, match="the runs do not say that they are"):
        boc.KrigingData(CUBE, seen, natural=False)
    with pytest.raises(boc.InputError, match="of land only, and its runs of land and sea"):
        boc.KrigingData(CUBE.assign_attrs(area="land and sea"), seen, natural=False)


def test_the_mean_of_another_region_or_season_is_flagged():
    grid = WORLD["temperature"].expand_dims(lat=[-45.0, 45], lon=[-90.0, 90])
    runs = CUBE.assign_coords(region=["MED", "world"])
    with pytest.warns(boc.DataWarning, match="given for MED are the mean over world"):
        boc.KrigingData(runs, {"MED": boc.regional_mean(grid, "world")}, natural=False)
    with pytest.warns(boc.DataWarning, match="one value a year, which is taken as the DJF mean"):
        boc.regional_mean(grid, "world", season="DJF")


def test_a_period_after_the_runs_is_reported_for_the_pathways(tmp_path, real_data):
    options = "--scenario ssp245 --under ssp126 --until 2200 --period 2181-2200"
    found = krige(RUNS, tmp_path, *options.split())
    assert found["scenarios"]["ssp126"]["period"] == [2181, 2200]
    assert interval(found) == RIGHT
    assert "not ssp585" in krige(RUNS, tmp_path, *options.split(), "--forcing", "ssp585")


def test_a_season_stays_with_the_temperature_alone():
    grid = {"time": xr.date_range("1900", "2020-12", freq="MS"), "lat": [5, 15], "lon": [5, 15]}
    field = xr.DataArray(np.random.default_rng(0).normal(0, 0.1, (1452, 2, 2)), grid)
    summers = boc.regional_mean(field, SQUARE, season="JJA")["temperature"]
    runs, options = CUBE.assign_attrs(season="JJA"), {"natural": False}
    with pytest.raises(boc.InputError, match=r"JJA means, and its runs are annual.*world_season"):
        boc.KrigingData(runs, summers, **options)
    data = boc.KrigingData(runs.assign_attrs(world_season="JJA"), summers, **options)
    assert data.to_dataset()["observed"].count() == 121


def test_an_sd_may_have_units_of_its_own():
    in_mk = xr.full_like(WORLD["temperature"], 200).assign_attrs(units="mK")
    data = boc.KrigingData(CUBE, WORLD.assign(sd=in_mk), natural=False).to_dataset()
    assert data["sd"].max() == pytest.approx(0.2)
