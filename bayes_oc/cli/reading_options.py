"""The options that say how to read a table."""

from typing import Annotated, Any

from typer import Option

from bayes_oc.cli import flags as o
from bayes_oc.cli.groups import Group

PANEL = "Reading tables"
Where = Annotated[
    list[str] | None, Option(help="COLUMN=LABEL picks rows of a long table; repeat for more.")
]


class TextLayout(Group):
    """How a file is laid out. What is `given` are keywords of the readers."""

    panel = PANEL
    decimal: Annotated[str | None, Option(help="The decimal mark, if it is in doubt.")] = None
    encoding: Annotated[str | None, Option(help="A legacy code page, such as cp1251.")] = None


class TableLayout(TextLayout):
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None


class DatedLayout(TableLayout):
    dates: Annotated[
        str | None, Option(help="day-first or month-first, for dates such as 01/02/2004.")
    ] = None


class SeriesMeaning(Group):
    """What the columns of an observed series mean."""

    panel = PANEL
    role: Annotated[
        list[str] | None,
        Option(
            help="ROLE=COLUMN, for time, month, value, sd, half-width, lower or upper; repeatable."
        ),
    ] = None
    limits_level: Annotated[
        float | None, Option(help="The probability within the file's limits.")
    ] = None
    units: Annotated[str | None, Option(help="Those of the file's values, such as degF.")] = None
    where: Where = None


class SeriesColumns(SeriesMeaning):
    column: Annotated[str | None, Option(help="The column or variable of observed values.")] = None

    def keywords(self) -> dict[str, Any]:
        """What `read_observations` takes."""
        return o.given(
            column=self.column,
            units=self.units,
            roles=o.pairs(self.role, "--role"),
            level=self.limits_level,
            where=o.pairs(self.where, "--where"),
        )
