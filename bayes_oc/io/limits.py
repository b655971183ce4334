"""How large a user's file may be. The limits are far above real use, and are checked early."""

from bayes_oc.errors import InputError

MOST_BYTES = 200 * 2**20
"""Of a table on disk, and of a workbook once it is unpacked."""
LONGEST_LINE = 2 * 2**20
MOST_ROWS = 2_000_000
MOST_COLUMNS = 20_000
MOST_CELLS = 20_000_000
MOST_BYTES_IN_MEMORY = 4 * 2**30
"""Of netCDF data that are read in one piece."""


def check_bytes(what: object, size: int, most: int, remedy: str) -> None:
    if size > most:
        raise InputError(
            f"{what} is {size / 2**20:,.0f} MiB, over the limit of {most / 2**20:,.0f} MiB: "
            f"{remedy}."
        )


def check_shape(rows: int, columns: int) -> None:
    sizes = {
        "rows": (rows, MOST_ROWS),
        "columns": (columns, MOST_COLUMNS),
        "cells": (rows * columns, MOST_CELLS),
    }
    for name, (count, most) in sizes.items():
        if count > most:
            raise InputError(f"the table is over the limit of {most:,} {name}; use netCDF.")
