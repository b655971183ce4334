"""IAMC tables: a row for each model, scenario, region and variable, and values by year.

pyam would bring 45 packages and scmdata a second registry of units, for what is one `pivot` here.
"""

import io
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_oc.errors import InputError, listed, unknown
from bayes_oc.io.limits import check_shape
from bayes_oc.io.tables.source import read_bytes
from bayes_oc.labelled.account import not_used
from bayes_oc.labelled.names import key

Labels = str | Sequence[str]
_YEAR = re.compile(r"[xy]?(\d{4})(\.[05]0*|-\d\d-\d\d([ t][\d:]+)?)?")
_SPELLINGS = {"units": "unit", "variables": "variable", "time": "year", "years": "year"}
_GLOBE = ("world", "global", "globe", "glb")
_UNNAMED = r"(unnamed: \d+|column_\d+|index|nan|)"
_MISSING_CODES = (-999, -9999, -99999, -999.9, -999.99, -99.99)
_MOST_LISTED = 45
_LONGEST_STEP = 10


def _plain(label: object) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(label)).split())


def _year(label: object) -> int | None:
    text = _plain(label).casefold()
    found = _YEAR.fullmatch(f"{float(text):g}" if re.fullmatch(r"\d\.\d*e\+?0*3", text) else text)
    return int(found[1]) if found else None


def _standard(name: object) -> str:
    return _SPELLINGS.get(key(name), str(name).strip().casefold())


def is_iamc(columns: Sequence[object]) -> bool:
    names = set(map(_standard, columns))
    years = sum(_year(x) is not None for x in columns)
    return years > 2 or ("variable" in names and ({"year", "value"} <= names or years > 0))


def read_plain(path: Path) -> pd.DataFrame | None:
    """An IAMC file as databases write it, which may be too large to read cell by cell.

    None for any other file, and for one that needs the care of the general reader.
    """
    raw = read_bytes(path)
    try:
        header = pd.read_csv(io.BytesIO(raw), nrows=1, header=None, dtype=str).iloc[0].tolist()
        if not is_iamc(header) or len(set(header)) < len(header):
            return None
        check_shape(raw.count(b"\n"), len(header))
        numbers = [x for x in header if _year(x) or _standard(x) == "value"]
        frame = pd.read_csv(
            io.BytesIO(raw),
            engine="pyarrow",  # It refuses a row with too few cells, as a cut download has.
            dtype={x: float if x in numbers else "string" for x in header if isinstance(x, str)},
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, OSError, ImportError):
        return None
    # With `str` in place of "string", pandas 2 would spell a blank cell as "None".
    texts = {x: frame[x].to_numpy(object, na_value=np.nan) for x in frame.select_dtypes("string")}
    return frame.assign(**texts)


def _numbers(values: pd.DataFrame, source: str) -> pd.DataFrame:
    numbers = values.apply(pd.to_numeric, errors="coerce").astype(float)
    is_bad = (values.notna() & ~np.isfinite(numbers) | numbers.isin(_MISSING_CODES)).to_numpy()
    if is_bad.any():
        row, column = np.argwhere(is_bad)[0]
        raise InputError(
            f"{source}: {str(values.iat[row, column])!r} is not a usable number, in the column "
            f"{values.columns[column]} of {listed(values.index[row])}."
        )
    return pd.DataFrame(numbers.to_numpy(), values.index, values.columns)  # One block is quicker.


def _labels(columns: pd.DataFrame, source: str) -> pd.MultiIndex:
    """The columns that hold no values. A stray one could hide a year, or split a scenario."""
    columns = columns.loc[:, columns.notna().any() | columns.columns.isin(["variable"])]
    if len(columns.columns) and re.fullmatch(_UNNAMED, columns.columns[0]):  # Row numbers.
        not_used(source, "column", columns.columns[:1], "it only counts the rows")
        columns = columns.iloc[:, 1:]
    if stray := [x for x in columns if re.fullmatch(rf"{_UNNAMED}|\D{{0,6}}\d{{4}}\W*", x)]:
        raise InputError(f"{source}: the column {stray[0]!r} is neither a year nor a label.")
    for name in {"scenario", "region", "variable"}.intersection(columns):
        if columns[name].isna().any():
            row = listed(columns[columns[name].isna()].iloc[0].dropna())
            raise InputError(f"{source}: the {name} is empty in the row of {row}.")
    defaults = {"model": "", "scenario": Path(source).stem, "region": "World", "unit": ""}
    defaults["variable"] = "total"
    # Numbers that tell no rows apart may be a year's, whose header was spoilt.
    for name in columns.columns.difference(list(defaults)):
        is_spare = columns.shape[1] > 1 and not columns.drop(columns=name).duplicated().any()
        if is_spare and pd.to_numeric(columns[name], errors="coerce").nunique() > 1:
            not_used(source, "column", [name], "its header is no year", warn=True)
    columns = columns.assign(**{x: value for x, value in defaults.items() if x not in columns})
    labels = columns.astype(object).where(columns.notna(), "")
    labels = labels.apply(lambda x: x.map({label: _plain(label) for label in x.unique()}))
    spellings: dict[str, str] = {}
    for name in (labels["model"] + ": " + labels["scenario"]).unique():
        bare = re.sub(r"\s|\.(?=:|$)", "", name).casefold()
        if (other := spellings.setdefault(bare, name)) != name:
            raise InputError(f"{source}: is {name!r} the same as {other!r}? Use one spelling.")
    return pd.MultiIndex.from_frame(labels)


def is_needed(years: pd.Index, last_year: int | None, source: str) -> np.ndarray:
    """Which years are needed up to `last_year`: those to it, and the next if it has no value."""
    if last_year is None:
        return np.ones(len(years), bool)
    end = last_year if last_year in years else last_year + _LONGEST_STEP - 1
    if not (years <= end).any():
        raise InputError(f"{source} starts in {years.min()}, after the last year, {last_year}.")
    not_used(source, "year", years[years > end], f"the last year is {last_year}")
    return np.asarray(years <= end)


def _without_notes(frame: pd.DataFrame, source: str) -> pd.DataFrame:
    """A row with text in its first cell alone is a note, such as a database's copyright."""
    is_note = frame.iloc[:, 1:].isna().all(axis=1) & (frame.columns[0] != "variable")
    not_used(source, "row", frame.iloc[:, 0][is_note], "it is a note with no values", warn=True)
    return frame[~is_note]


def _wide(values: pd.DataFrame, source: str) -> pd.DataFrame:
    """A long table's `year` and `value`, with a column for each year."""
    years, names = values["year"].map(_year), values.index.get_level_values("variable")
    is_constant = values["year"].isna().to_numpy() & ~names.isin(names[years.notna().to_numpy()])
    if not is_constant.all():
        not_used(source, "variable", names[is_constant], "it has no years")
        values, years = values[~is_constant], years[~is_constant]
    if years.isna().any():
        raise InputError(f"{source}: {values['year'][years.isna()].iloc[0]!r} is not a year.")
    series = values[["value"]].set_index(years.astype(int), append=True)["value"]
    if series.index.has_duplicates:
        repeated = series.index[series.index.duplicated()][0]
        raise InputError(f"{source} has more than one value for {listed(repeated)}.")
    return series.unstack("year").reindex(values.index.unique())


def timeseries(frame: pd.DataFrame, source: str, last_year: int | None = None) -> pd.DataFrame:
    """A wide or long table as numbers, with years as its columns and its labels as its index."""
    frame = frame.dropna(how="all").rename(columns=lambda x: _year(x) or _standard(x))
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise InputError(f"{source} has more than one column for: {listed(repeated)}.")
    if (frame := _without_notes(frame, source)).empty:
        raise InputError(f"{source} has no rows.")
    is_long = {"year", "value"} <= set(frame.columns)
    numbers = ["year", "value"] if is_long else [x for x in frame if isinstance(x, int)]
    values = frame[numbers].set_axis(_labels(frame.drop(columns=numbers), source))
    values = _wide(values, source) if is_long else values
    values = values.set_axis(values.columns.astype(int), axis=1).sort_index(axis=1)
    if last_year is not None and last_year in values:
        # A row with no value in that year needs the next, for a straight line.
        later = values.loc[:, last_year : last_year + _LONGEST_STEP - 1].notna()
        last_year = later.idxmax(axis=1).max()
    return _numbers(values.loc[:, is_needed(values.columns, last_year, source)], source)


def labelled(labels: pd.Index, wanted: Labels, what: str) -> np.ndarray:
    """Which labels are among those wanted. `*` stands for any text, and case does not matter."""
    chosen, known = np.zeros(len(labels), bool), [str(x) for x in labels.unique()]
    for one in map(str, [wanted] if np.ndim(wanted) == 0 else wanted):
        pattern = key(one).replace("[", "[[]")
        found = [one] if one in known else [x for x in known if fnmatchcase(key(x), pattern)]
        if not found:
            raise unknown(what, one, known)
        chosen |= labels.astype(str).isin(found)
    return chosen


def select(table: pd.DataFrame, wanted: Mapping[str, Labels], source: str) -> pd.DataFrame:
    """The globe's rows with these labels."""
    for name, labels in wanted.items():
        if _standard(name) not in table.index.names:
            raise unknown(f"column of {source}", name, table.index.names)
        column = table.index.get_level_values(_standard(name))
        is_chosen = labelled(column, labels, f"{name} of {source}")
        others = column[~is_chosen].unique()
        not_used(source, _standard(name), others, "it is not the one that was chosen")
        table = table[is_chosen]
    regions = table.index.get_level_values("region")
    if "region" in map(_standard, wanted):
        return table
    if not (is_global := regions.str.casefold().isin(_GLOBE)).any():
        raise InputError(
            f"{source} has no rows for the region World, only for: {listed(regions.unique())}. "
            "Warming follows from the global total."
        )
    not_used(
        source, "region", regions[~is_global].unique(), "warming follows from the global total"
    )
    world, parts = table[is_global], table[~is_global]
    for level in ("scenario", "variable"):
        lost = parts.index.unique(level).difference(world.index.unique(level), sort=False)
        # The world's total of a gas would be filled in its place. A sector's is within a total.
        counts = [x for x in lost if level == "scenario" or re.search(r"(?i)emissions\|[^|]*$", x)]
        not_used(source, level, counts, "it has no row for the region World", warn=True)
    return world


def by_scenario(table: pd.DataFrame) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Each scenario's name, model and rows. Where models share a scenario, the name has both."""
    groups = table.groupby(level=["model", "scenario"], sort=False)
    scenarios = pd.Series([scenario for _, scenario in groups.groups]).value_counts()
    for (model, scenario), rows in groups:
        yield scenario if scenarios[scenario] == 1 else f"{model}: {scenario}", model, rows


def variables(rows: pd.DataFrame) -> list[str]:
    return list(rows.index.unique("variable"))


def units_by_variable(rows: pd.DataFrame) -> dict[str, str]:
    names, units = (rows.index.get_level_values(x) for x in ("variable", "unit"))
    return dict(zip(names, units, strict=True))


def row_of(rows: pd.DataFrame, variable: str, name: str) -> tuple[pd.Series, str]:
    """A variable's values in the years that have one, and its unit."""
    level = rows.index.names.index("variable")
    found = np.flatnonzero(rows.index.codes[level] == rows.index.levels[level].get_loc(variable))
    if len(found) > 1:
        labels = rows.index[found].to_frame(index=False)
        differing = [
            f"{x} ({listed(labels[x].unique(), 5)})" for x in labels if labels[x].nunique() > 1
        ]
        advice = (
            f"They differ in {listed(differing)}: choose with `where`."
            if differing
            else "Keep one."
        )
        raise InputError(f"{name} has {len(found)} rows for {variable}. {advice}")
    values = rows.to_numpy()[found[0]]
    if not (is_given := np.isfinite(values)).any():
        raise InputError(f"{name} has no values for {variable}.")
    unit = rows.index[found[0]][rows.index.names.index("unit")]
    return pd.Series(values[is_given], rows.columns.to_numpy(int)[is_given]), str(unit)


def several(source: str, what: str, choices: Sequence[str], option: str) -> InputError:
    return InputError(
        f"{source} has {len(choices)} {what}: {listed(map(repr, choices), _MOST_LISTED)}. "
        f"Choose with {option}."
    )
