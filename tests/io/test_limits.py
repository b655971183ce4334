import gzip
import pickle
import zipfile

import h5netcdf
import openpyxl
import pytest

import bayes_oc as boc


@pytest.mark.parametrize(
    ("line", "lines", "message"),
    [
        ("1,2", 2_000_001, "2,000,000 rows"),
        ("1," * 20_001, 2, "20,000 columns"),
        ("1 " * 10_000, 2_001, "20,000,000 cells"),
    ],
    ids=["rows", "columns", "cells"],
)
def test_a_text_table_over_a_limit_is_refused(tmp_path, line, lines, message):
    (tmp_path / "big.csv").write_text(f"{line}\n" * lines)
    with pytest.raises(boc.InputError, match=f"big.csv.*{message}"):
        boc.read_table(tmp_path / "big.csv")


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as stream:
        stream.truncate(201 * 2**20)
    with pytest.raises(boc.InputError, match="201 MiB, over the limit of 200 MiB"):
        boc.read_table(tmp_path / "big.csv")


def test_a_small_workbook_that_unpacks_to_far_more_is_refused(tmp_path):
    path, book = tmp_path / "book.xlsx", openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = 1, 2
    book.save(path)
    with pytest.raises(boc.InputError, match="20,000,000 cells"):
        boc.read_table(path)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(201 * 2**20))
    with pytest.raises(boc.InputError, match="unpacked, it is 201 MiB"):
        boc.read_table(path)


def test_a_small_netcdf_file_that_declares_far_more_is_refused(tmp_path):
    with h5netcdf.File(tmp_path / "big.nc", "w") as file:
        file.dimensions = {"model": 100_000, "year": 100_000}
        file.create_variable("temperature", ("model", "year"), float, chunks=(10, 10))
    with pytest.raises(boc.InputError, match="over the limit of 4,096 MiB"):
        boc.read_ensemble(tmp_path / "big.nc")


def test_a_pickle_is_never_opened(tmp_path):
    (tmp_path / "table.pkl").write_bytes(pickle.dumps({"x": [1, 2, 3]}))
    with pytest.raises(boc.InputError, match="pickle"):
        boc.read_table(tmp_path / "table.pkl")
    with pytest.raises(boc.InputError, match="not a saved"):
        boc.load(tmp_path / "table.pkl")


def test_a_dimension_of_three_billion_is_refused_before_its_coordinate_is_read(tmp_path):
    with h5netcdf.File(tmp_path / "long.nc", "w") as file:
        file.dimensions = {"time": 3_000_000_000}
        file.create_variable("time", ("time",), float, chunks=(10,))
    for reader in (boc.load, boc.read_cmip, boc.read_observations, boc.read_forecast):
        with pytest.raises(boc.InputError, match="dimension of 3,000,000,000"):
            reader(tmp_path / "long.nc")


def test_one_endless_line_and_an_archive_that_unpacks_too_far_are_refused(tmp_path):
    (tmp_path / "line.csv").write_bytes(b"1" * 150 * 2**20)
    with pytest.raises(boc.InputError, match="line of over 2 MiB"):
        boc.read_table(tmp_path / "line.csv")
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(bytes(201 * 2**20), 1))
    with pytest.raises(boc.InputError, match="over the limit of 200 MiB"):
        boc.read_table(tmp_path / "a.csv.gz")
