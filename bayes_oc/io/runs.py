"""The runs in a tidy table or a folder, and the choice of members that belong together."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.storage import PathLike
from bayes_oc.errors import InputError, listed, notify, unknown
from bayes_oc.io.annual import check_one_series
from bayes_oc.io.experiments import (
    ABRUPT,
    CONTROL,
    HISTORICAL,
    HISTORIES,
    experiment_key,
    with_world,
)
from bayes_oc.io.netcdf.cmip import FLUXES, identify, read_run_files
from bayes_oc.io.netcdf.opening import open_netcdf
from bayes_oc.io.netcdf.periods import one_a_year
from bayes_oc.io.scenarios.forcing import in_units
from bayes_oc.io.tables.reader import Table, load_table
from bayes_oc.io.tables.stated_units import kelvins_in
from bayes_oc.io.tables.times import read_times, require_times
from bayes_oc.labelled.account import not_used
from bayes_oc.labelled.names import (
    EXPERIMENT_COLUMNS,
    MEMBER_COLUMNS,
    MODEL_COLUMNS,
    split_member,
)

Runs = dict[tuple[str, str], xr.Dataset]
"""Annual `temperature` and `flux` by (model, experiment key)."""
Source = list[Path] | Callable[[], xr.Dataset]
Available = dict[tuple[str, str], dict[str, Source]]
"""Each member's netCDF files or its reader, by (model, experiment key). A member may be ""."""

ABRUPT_YEARS = 150
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx")
_FILE_NAME = re.compile(
    rf"(.+?)_(abrupt[-_]?4xco2|{'|'.join(HISTORIES)}|picontrol|ssp[\d.-]+|rcp[\d.]+)(_.*)?", re.I
)


def run_labels(table: Table, *apart: str) -> tuple[pd.DataFrame, dict[str, str]]:
    """Read which run and time each row of a tidy table belongs to. No two rows may share them.

    Args:
        table: It has a column of models and a time, and perhaps one of members.
        *apart: The other labels that it must have: "experiment", "region", or both.

    Returns:
        For each row its `model`, `member` ("" if there are none), the labels in `apart`, and its
        `year`, or its `time` if there are several a year. Experiments are spelled as by
        `experiment_key`. And the role of each column that was read, for `Table.account_for`.
    """
    columns = {"model": table.require(*MODEL_COLUMNS)}
    names, rows = np.unique(table.labels(columns["model"]), return_inverse=True)
    models, members = np.array([split_member(name) for name in names.tolist()])[rows].T
    labels = {"model": models}
    if "experiment" in apart:
        columns["experiment"] = table.require(*EXPERIMENT_COLUMNS)
        names, rows = np.unique(table.labels(columns["experiment"]), return_inverse=True)
        labels["experiment"] = np.array([experiment_key(name) for name in names])[rows]
    if (column := table.find(*MEMBER_COLUMNS)) is not None:
        columns["member"], members = column, table.labels(column)
    labels["member"] = members
    if "region" in apart:
        columns["region"] = table.require("region")
        labels["region"] = np.array(with_world(table.labels(columns["region"])))
    if (times := read_times(table)) is None:
        raise InputError(
            f"{table.path} needs a column year; it has: {listed(table.frame.columns)}."
        )
    labels |= {"time": times.stamps()} if times.is_monthly else {"year": times.years}
    frame = pd.DataFrame(labels)
    table.check_distinct(frame if any(members) else frame.drop(columns="member"), times.columns[0])
    return frame, {x: role for role, x in columns.items()} | dict.fromkeys(times.columns, "time")


def _values(table: Table, stamps: np.ndarray, roles: Mapping[str, str]) -> xr.Dataset:
    """The temperature and flux of every row. `roles` are those of the other columns."""
    column = table.require("temperature", "tas")
    values = {"temperature": kelvins_in(table, column)[0] * table.numbers(column)}
    fluxes = []
    if (net := table.find("flux", "rndt", "toa", "net")) is not None:
        fluxes, values["flux"] = [net], in_units(table, net, "W m-2")
    elif any(table.find(name) is not None for name in FLUXES):
        fluxes = [table.require(name) for name in FLUXES]
        down, reflected, emitted = (in_units(table, name, "W m-2") for name in fluxes)
        values["flux"] = down - reflected - emitted
    table.account_for({**roles, column: "temperature", **dict.fromkeys(fluxes, "flux")})
    return xr.Dataset({name: ("time", x) for name, x in values.items()}, {"time": stamps})


def _annual(run: xr.Dataset, name: str) -> xr.Dataset:
    return one_a_year(run.to_dataarray(), "annual", name).drop_attrs().to_dataset("variable")


def read_run(path: PathLike) -> xr.Dataset:
    return run_of(load_table(path))


def run_of(table: Table) -> xr.Dataset:
    times = require_times(table)
    check_one_series(table, times)
    stamps = times.stamps() if times.is_monthly else times.years
    return _annual(_values(table, stamps, dict.fromkeys(times.columns, "time")), table.path.name)


def runs_in_table(table: Table) -> Available:
    labels, roles = run_labels(table, "experiment")
    rows = _values(table, labels.iloc[:, -1].to_numpy(), roles)
    found: Available = {}
    groups = labels.groupby(["model", "experiment", "member"], sort=False)
    for (model, experiment, member), at in groups.indices.items():
        reader = partial(_annual, rows.isel(time=at), f"{model} {experiment}")
        found.setdefault((str(model), str(experiment)), {})[str(member)] = reader
    return found


def runs_in_folder(folder: Path) -> Available:
    found: Available = {}
    ignored = []
    for path in sorted(p for p in folder.rglob("*") if p.is_file() and not p.name.startswith(".")):
        inner = Path(path.name.removesuffix(".gz").removesuffix(".zip"))
        named = _FILE_NAME.fullmatch(inner.stem) if inner.suffix.lower() in TABLE_SUFFIXES else None
        if inner.suffix == ".nc":
            with open_netcdf(path) as data:
                names = identify(data)
            if not {"model", "experiment"} <= set(names):
                raise InputError(f"{path} lacks the attributes source_id and experiment_id.")
            run, member = (
                (names["model"], experiment_key(names["experiment"])),
                names.get("member", ""),
            )
        elif named:
            labelled = re.search(r"r\d+(i\d+p\d+(f\d+)?)?(?![^_])", named[3] or "")
            run, member = (named[1], experiment_key(named[2])), labelled[0] if labelled else ""
        else:
            ignored += [path.name] * (inner.stem.lower() != "forcing")
            continue
        members = found.setdefault(run, {})
        if member not in members:
            members[member] = partial(read_run, path) if named else [path]
        elif not named and isinstance(files := members[member], list):
            files.append(path)
        else:
            raise InputError(f"{path} and another file are the same run of {run[0]}: keep one.")
    if not found:
        raise InputError(
            f"{folder} has no CMIP netCDF files and no tables named MODEL_EXPERIMENT.csv."
        )
    not_used(folder.name, "file", ignored, "it is not named MODEL_EXPERIMENT")
    if ignored:
        notify(f"Not named MODEL_EXPERIMENT, and so not read: {listed(ignored)}.")
    return found


def _physics(member: str) -> str:
    found = re.search(r"p\d+", member)
    return found[0] if found else ""


def _matched(
    model: str, members: Mapping[str, list[str]], scenario: str, wanted: str | None
) -> dict[str, str]:
    """A member of each experiment: all of one physics version, and if possible all the same."""

    def in_order(labels: list[str]) -> list[str]:
        return sorted(labels, key=lambda label: [int(x) for x in re.findall(r"\d+", label)])

    if wanted is not None and wanted not in members[scenario]:
        raise unknown(f"member of {model}", wanted, members[scenario])
    options = []
    for member in [wanted] if wanted else in_order(members[scenario]):
        alike = {
            experiment: [member]
            if member in labels
            else [
                x
                for x in in_order(labels)
                if _physics(x) == _physics(member) or not (_physics(x) and _physics(member))
            ]
            for experiment, labels in members.items()
        }
        if all(alike.values()):
            options.append({experiment: labels[0] for experiment, labels in alike.items()})
    if not options:
        present = listed(
            f"{experiment} {'/'.join(labels)}" for experiment, labels in members.items()
        )
        raise InputError(
            f"{model} has no runs of one physics version ({present}): leave it out, or add them."
        )
    chosen = min(
        options, key=lambda x: (x.get(HISTORICAL, x[scenario]) != x[scenario], len(set(x.values())))
    )
    words = listed(f"{experiment} {member}" for experiment, member in chosen.items() if member)
    if len(set(chosen.values()) - {""}) > 1:
        notify(f"{model}: no one member ran every experiment, so these are joined: {words}.")
    elif any(len(labels) > 1 for labels in members.values()) and wanted is None:
        notify(f"{model} has several members; {chosen[scenario]} is used. Choose with `members`.")
    return chosen


def load_runs(
    available: Available, scenario: str, models: list[str], members: Mapping[str, str]
) -> Runs:
    """The runs that `scenario` needs, of matching members."""
    runs: Runs = {}
    for model in models:
        experiments = [
            x for x in (scenario, HISTORICAL, ABRUPT, CONTROL) if (model, x) in available
        ]
        labels = {experiment: list(available[model, experiment]) for experiment in experiments}
        if {scenario, ABRUPT} <= set(labels):
            chosen = _matched(model, labels, scenario, members.get(model))
        else:  # `assemble` names what such a model lacks.
            chosen = {experiment: found[0] for experiment, found in labels.items()}
        for experiment, member in chosen.items():
            others = [x for x in labels[experiment] if x != member]
            not_used(f"{model} {experiment}", "member", others, f"{member} is used")
        sources = {x: available[model, x][member] for x, member in chosen.items()}
        past, future = sources.get(HISTORICAL), sources.get(scenario)
        if isinstance(past, list) and isinstance(future, list):
            # Joined month by month, because some models change experiment within a year.
            sources[scenario] = past + future
            del sources[HISTORICAL]
        for experiment, source in sources.items():
            runs[model, experiment] = (
                read_run_files(source, one_member=False) if isinstance(source, list) else source()
            )
    return runs
