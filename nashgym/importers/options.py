"""The options that settle how a file is read. The command line's flags derive from them."""

import csv
from dataclasses import dataclass, field, fields
from typing import Any

from nashgym.core.errors import brief, require


def _switch(text: str) -> Any:
    return field(default=False, metadata={"help": text})


def _setting(text: str, *choices: str) -> Any:
    return field(default=None, metadata={"help": text, "choices": choices})


@dataclass(frozen=True)
class ReadOptions:
    """The options that settle how a table is read.

    A column is given by its name, or by its position from 1; several are joined by commas.
    """

    agents_in_rows: bool = _switch("The table has a row an agent and a column an item.")
    empty_as_zero: bool = _switch("Read an empty value, or NA, as 0.")
    header: str | None = _setting("Whether the first row names the columns: yes, no.", "yes", "no")
    agent_columns: str | None = _setting("The columns of a table that hold values, as in A,B,C.")
    ignore_columns: str | None = _setting("Columns to set aside, by name or position from 1.")
    supply_column: str | None = _setting("The column with each item's supply.")
    time_column: str | None = _setting("The column, or columns, to order the items by.")
    item_column: str | None = _setting("The column of an event log that names the item.")
    agent_column: str | None = _setting("The column that names each row's agent.")
    value_column: str | None = _setting("The column of an event log with the value.")
    sum_repeats: bool = _switch("Add up a log's values for the same item and agent.")
    decimal: str | None = _setting("The decimal mark: point, comma.", "point", "comma")
    date_order: str | None = _setting("How to read 01/02/03: dmy, mdy, ymd.", "dmy", "mdy", "ymd")
    encoding: str | None = _setting("The text encoding, such as cp1250.")
    sheet: str | None = _setting("A workbook's sheet, by name or position; or a .mat variable.")
    weights_row: str | None = _setting("The label of the weights or budgets, or none.")

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            choices = option.metadata.get("choices")
            if option.default is False:
                valid = isinstance(value, bool)
                wanted = "True or False"
            elif choices:
                valid = value is None or (isinstance(value, str) and value in choices)
                wanted = " or ".join(choices)
            else:
                valid = value is None or (isinstance(value, str) and bool(value.strip(", ")))
                wanted = "a non-empty text"
            require(valid, f"{flag(option.name)} takes {wanted}, not {brief(value)}")

    def refuse(self, source: str, *names: str) -> None:
        """Raise if any of these options is set, since it cannot apply to `source`."""
        for name in names:
            require(not getattr(self, name), f"{flag(name)} does not apply to {source}; drop it")

    def allow_only(self, source: str, *names: str) -> None:
        self.refuse(source, *(option.name for option in fields(self) if option.name not in names))

    def listed(self, name: str) -> list[str]:
        """Return the comma-separated entries of an option. Quotes protect a comma."""
        line = " ".join((getattr(self, name) or "").split())
        require(len(line) < csv.field_size_limit(), f"{flag(name)} is too long")
        return [entry for entry in next(csv.reader([line], skipinitialspace=True)) if entry]


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
