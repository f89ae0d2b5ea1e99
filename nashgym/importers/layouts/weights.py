"""The row or column of a wide table that holds the agents' weights or budgets."""

import re

from nashgym.core.errors import InputError, brief
from nashgym.importers.cells.roles import UNITS, Role, role_of
from nashgym.importers.cells.text import folded, is_marked
from nashgym.importers.layouts.selection import Selection, is_text
from nashgym.importers.layouts.summaries import matches
from nashgym.importers.options import ReadOptions
from nashgym.importers.table import JOINT, Column, Table

_WORDS = (
    r"weights?|budgets?|entitlements?|incomes?|money|endowments?|wealth|funds|cash|quotas?"
    r"|capacit(?:y|ies)|priorit(?:y|ies)|shares?|populations?|demands?"
)
_KINDS = (
    r"agents?|total|initial|starting|relative|max|maximum|campaign"
    r"|daily|weekly|monthly|yearly|annual"
)
_FEW = f"[^{JOINT}]{{0,12}}"
_UNIT = rf"(?:[ _]*[(\[$€£%:]{_FEW}|[ _]+(?:(?:in|per)[ _]{_FEW}|{UNITS}|\d{{4}}))?"
_MAY_BE_WEIGHTS = re.compile(rf"{JOINT} *((?:{_KINDS})?[ _]?(?:{_WORDS}){_UNIT}) *(?={JOINT})")


def may_be_weights(name: str) -> bool:
    return not is_marked(name) and bool(_MAY_BE_WEIGHTS.match(f"{JOINT}{name.lower()}{JOINT}"))


def weights_column(selection: Selection, options: ReadOptions) -> Column | None:
    """Where a row is an agent, the weights are in a column, and the same option names it."""
    if options.weights_row == "none":
        return None
    if options.weights_row:
        return selection.table.chosen(options, "weights_row")[0]
    if found := selection.having(Role.WEIGHT):
        return found[0]
    for column in () if options.agent_columns else selection.free:
        if may_be_weights(column.heading) and not is_text(column):
            raise InputError(
                f"{column.label} may hold weights or budgets; give --weights-row "
                f"{column.reference} if it does, or --weights-row none if it is an item"
            )
    return None


def weights_row(table: Table, labels: list[Column], options: ReadOptions) -> int | None:
    """One is taken by its name only as the first row or the last."""
    if options.weights_row:
        return None if options.weights_row == "none" else _named(table, labels, options.weights_row)
    found = [(row, label, m[1]) for label in labels for row, m in matches(label, _MAY_BE_WEIGHTS)]
    for row, label, name in found:
        if role_of(name) is Role.WEIGHT and row in (0, len(table) - 1) and len(found) == 1:
            return row
        raise table.error(
            row,
            label,
            f"a row named {brief(name)} may hold weights or budgets; give --weights-row "
            f"{brief(name)} if it does, or --weights-row none if it is an item",
        )
    return None


def _named(table: Table, labels: list[Column], name: str) -> int:
    wanted = folded(name)
    rows = {row for label in labels for row, c in enumerate(label.cells()) if folded(c) == wanted}
    if len(rows) != 1:
        count = "several rows are" if rows else "no row is"
        raise InputError(f"--weights-row: {count} labelled {brief(name)}")
    return rows.pop()
