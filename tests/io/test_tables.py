import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import without_notices

import bayes_oc as boc
from bayes_oc.labelled.names import is_summary, require_column

NAMES = ["CanESM2", "Météo 1", "GISS-E2-R", "MIROC5", "IPSL (LR)", "MPI-ESM", "Nor ESM"]
cell = st.one_of(st.none(), st.floats(-90, 900).map(lambda x: round(x, 2)))
tables = st.lists(
    st.tuples(st.floats(-90, 900).map(lambda x: round(x, 2)), cell), min_size=3, max_size=7
)
forms = st.fixed_dictionaries(
    {
        "separator": st.sampled_from([",", ", ", ";", "\t", " ", "fixed", "xlsx"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "decimal": st.sampled_from(".,"),
        "minus": st.sampled_from("-\u2212"),
        "missing": st.sampled_from(["", "NA", "***", "-999", "NaN"]),
        "header": st.sampled_from(
            [("model", "ecs", "psi"), ("Model", "ECS", "Psi"), ("MODEL ", " E C S", "psi (K)")]
        ),
        "index": st.sampled_from([None, "pandas", "R"]),
        "quoted": st.booleans(),
        "above": st.lists(
            st.sampled_from(
                ["# a note, with 2 numbers; 3", "Table 1: sensitivity of the models", "", "-" * 30]
            ),
            max_size=3,
        ),
        "below": st.lists(st.sampled_from(["", "=" * 20, "# end"]), max_size=2),
        "summary": st.sampled_from([None, "Average", "Multi-model mean"]),
    }
)


def write(path, values, form):
    separator = form["separator"]
    missing = form["missing"] or ("NA" if separator == " " else "")
    minus = "-" if form["encoding"] == "cp1252" else form["minus"]

    def text(x):
        return (
            missing if x is None else f"{x:.2f}".replace(".", form["decimal"]).replace("-", minus)
        )

    rows = [list(form["header"])] + [
        [name, *map(text, row)] for name, row in zip(NAMES, values, strict=False)
    ]
    rows += [[form["summary"], text(1.5), text(2.5)]] * bool(form["summary"])
    if form["index"]:
        rows = [[str(i) if i else "", *row] for i, row in enumerate(rows)]
        if form["index"] == "R" and separator not in ("fixed", "xlsx"):
            rows[0] = rows[0][1:]
    if separator == "xlsx":
        book = openpyxl.Workbook()
        for row in [[line] for line in form["above"] if not line.startswith("-")] + rows:
            book.active.append(row)
        book.save(path)
        return
    if separator == "fixed":
        lines = [
            "".join(f"{x:<20}" if i < len(row) - 2 else f"{x:>12}" for i, x in enumerate(row))
            for row in rows
        ]
    else:
        marks = separator.strip(" ") or " "
        lines = [
            separator.join(
                f'"{x}"' if form["quoted"] or marks in x or (not x and marks == " ") else x
                for x in row
            )
            for row in rows
        ]
    path.write_bytes(
        form["newline"].join([*form["above"], *lines, *form["below"]]).encode(form["encoding"])
    )


@settings(max_examples=400)
@given(tables, forms)
def test_every_form_of_a_table_reads_the_same(tmp_path_factory, values, form):
    path = tmp_path_factory.getbasetemp() / "table.xlsx"
    write(path, values, form)
    with without_notices():
        table = boc.read_table(path)
    model, *numbers = (require_column(table.columns, name) for name in ("model", "ecs", "psi"))
    assert table.shape == (len(values), 3)
    assert table[model].tolist() == NAMES[: len(values)]
    np.testing.assert_array_equal(table[numbers].to_numpy(float), np.array(values, dtype=float))


def read(tmp_path, text, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return boc.read_table(path, **options)


@pytest.mark.parametrize(
    ("text", "columns", "first"),
    [
        ("model,ecs\n,(K)\nA,1.5\nB,2\n", ["model", "ecs (K)"], ["A", 1.5]),
        ("model,x,y\n,-,%\nA,1.5,3\nB,2,4\n", ["model", "x", "y (%)"], ["A", 1.5, 3]),
        ("model,x\nMe\u0301te\u0301o,1.5\nB,2\n", ["model", "x"], ["Météo", 1.5]),
        ("# model ecs\nA 1.5\nB 2\n", ["model", "ecs"], ["A", 1.5]),
        ("sep=;\nmodel;ecs;\nA;1,5;\nB;2;\n", ["model", "ecs"], ["A", 1.5]),
        ("Source: Cox, 2018\npsi,ecs\n1.5,2\n2,3\n", ["psi", "ecs"], [1.5, 2]),
        ("| model | ecs |\n|---|---|\n| A | 1.5 |\n| B | 2 |\n", ["model", "ecs"], ["A", 1.5]),
        (
            "model,1850,1851,1852\nA,1.5,2,4\nB,2,3,3\n",
            ["model", "1850", "1851", "1852"],
            ["A", 1.5, 2, 4],
        ),
        ('model,n,x\nA,"1,200",0.5\nB,900,1\n', ["model", "n", "x"], ["A", 1200, 0.5]),
        ("year,x\n-999,1.5\n-998,2\n", ["year", "x"], [-999, 1.5]),
        ("1850 1.5\n1851 2\n", ["column_1", "column_2"], [1850, 1.5]),
    ],
)
def test_particular_layouts(tmp_path, text, columns, first):
    table = read(tmp_path, text)
    assert (list(table.columns), table.iloc[0].tolist(), len(table)) == (columns, first, 2)


@pytest.mark.parametrize("first", ["A,NA,NA", "A,,", "A,1.5x,2"])
def test_a_first_row_without_numbers_is_not_lost_as_a_title(tmp_path, first):
    table = read(tmp_path, f"model,x,y\n{first}\nB,1,2\nC,3,4\n")
    assert table["model"].tolist() == ["A", "B", "C"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no table"),
        ("model,x\n", "no table"),
        ("model,x,y\nA,1,2\nB,3\nC,5,6\n", "line 3 has 2 cells"),
        ("model,x,y\nA,1,2\nB,3,4\nC,5\n", "line 4 has 2 cells"),
        ("model,x,y\nA,1,5,2\nB,3,4\nC,5,6\n", "line 2 has 4 cells"),
        ("model;x\nA;1,234\nB;2,345\n", "decimal or a thousands mark"),
        ("model;x\nA;1,5\nB;2.5\n", "both decimal marks"),
        (b"\x89HDF\r\n", "netCDF"),
        (b"\xd0\xcf\x11\xe0", "old Excel"),
        (b"PK\x03\x04junk", "not a readable"),
    ],
)
def test_what_is_broken_or_ambiguous_is_named(tmp_path, text, message):
    with pytest.raises(boc.InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("code", ["-99", "99.99", "9999"])
def test_nines_are_missing_only_where_they_stand_apart(tmp_path, code):
    with pytest.warns(boc.DataWarning, match=f"{code} is far from the rest of the column 'ecs'"):
        table = read(
            tmp_path, f"model,ecs,heat\nA,2.1,-2000\nB,{code},{code}\nC,3.4,50\nD,4.6,12000\n"
        )
    np.testing.assert_array_equal(table["ecs"], [2.1, np.nan, 3.4, 4.6])
    assert table["heat"][1] == float(code)


def test_an_option_settles_an_ambiguous_decimal_mark(tmp_path):
    text = "model;x\nA;1,234\nB;2,345\n"
    assert [read(tmp_path, text, decimal=mark)["x"][0] for mark in ",."] == [1.234, 1234]


def test_workbooks_with_several_sheets_or_uncomputed_formulas(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as writer:
        for name, last in (("a", 3), ("b", "=1+2")):
            pd.DataFrame({"model": list("ABC"), "x": [1, 2, last], "y": [1, 2, 3]}).to_excel(
                writer, sheet_name=name
            )
    with pytest.raises(boc.InputError, match="several sheets"):
        boc.read_table(path)
    assert [boc.read_table(path, sheet=name)["x"].iloc[-1] for name in "ab"] == [3, "=1+2"]


def test_two_spellings_of_a_model_do_not_split_its_run(tmp_path):
    text = "model,experiment,year,tas\nAlpha,ssp245,2015,1\nALPHA,ssp245,2016,1.1\n"
    (tmp_path / "runs.csv").write_text(text)
    with pytest.raises(boc.InputError, match=r"line 3.*'ALPHA' the same as 'Alpha'"):
        boc.read_ensemble(tmp_path / "runs.csv")


def test_summary_labels():
    summaries = [
        "Average",
        "MEAN",
        "Multi-model mean",
        "Ensemble median",
        "1-sigma",
        "Std. Dev.",
        "MMM",
        "CMIP6 mean (n=40)",
        "75%",
    ]
    assert all(map(is_summary, summaries))
    assert not any(
        map(is_summary, [*NAMES, "MRI-CGCM3", "CMCC-CM", "model 1", "Max Planck", "SAM0-UNICON"])
    )


def test_every_plain_csv_of_the_public_data_matches_pandas(real_data):
    folders = (
        "ar6-erf",
        "cmip6-picontrol",
        "cox2018",
        "cropper2023",
        "fair-calibrate",
        "fredriksen-cmip6",
        "ipcc-atlas",
    )
    for path in (path for folder in folders for path in (real_data / folder).glob("*.csv")):
        expected = pd.read_csv(path, comment="#").drop(columns="Unnamed: 0", errors="ignore")
        found = boc.read_table(path)
        assert list(found.columns) == list(expected.columns)
        numeric = expected.select_dtypes("number").columns
        np.testing.assert_allclose(found[numeric], expected[numeric], 1e-12, err_msg=path.name)


def test_the_awkward_tables_of_the_public_data(real_data):
    path = real_data / "zelinka2020/CMIP5_ECS_ERF_fbks.txt"
    with pytest.warns(boc.DataWarning, match=r"Average.*1-sigma"):
        table = boc.read_table(path)
    rows = [
        line.split()
        for line in path.read_text().splitlines()
        if " r1i1p" in line or " r2i1p" in line
    ]
    assert table["MODEL"].tolist() == [row[0] for row in rows]
    np.testing.assert_array_equal(table.iloc[:, 2:], np.array([row[2:] for row in rows], float))

    path = real_data / "pmip3-euro2k/PMIP3_GMST.txt"
    with pytest.warns(boc.DataWarning, match="several columns called GISS-E2-R_r1i1p127"):
        table = boc.read_table(path)
    np.testing.assert_array_equal(table, np.genfromtxt(path, delimiter="\t", skip_header=1))
    with pytest.raises(boc.InputError, match="fits several columns"):
        require_column(table.columns, "GISS-E2-R_r1i1p127")

    path = real_data / "buentgen2021/buentgen2021recon.txt"
    lines = [
        line for line in path.read_text(errors="replace").splitlines() if not line.startswith("#")
    ]
    rows = list(csv.reader(io.StringIO("\n".join(lines[1:])), delimiter="\t"))
    np.testing.assert_array_equal(
        boc.read_series(path).T, [[float(x or "nan") for x in row[1:]] for row in rows]
    )


def test_noaa_template_with_a_declared_missing_value_and_ages_before_present(tmp_path):
    path = tmp_path / "core.txt"
    path.write_text(
        "# Template Version 4.0\n# Missing_Values: "
        "-88\nage_calBP\twidth\n-10\t1.5\n-9\t-88\n0\t2.5\n"
    )
    series = boc.read_series(path).sel(series="width")
    assert series["year"].values.tolist() == [1950, 1959, 1960]
    np.testing.assert_array_equal(series, [2.5, np.nan, 1.5])
