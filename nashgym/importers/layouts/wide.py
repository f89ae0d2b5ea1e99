"""A wide table: a row an item and a column an agent, or the other way round."""

import itertools
import re

import numpy as np

from nashgym.core.arrays import Floats, Ints
from nashgym.core.errors import InputError, brief, require
from nashgym.core.instance import Instance
from nashgym.disk.access import check_shape
from nashgym.importers.cells.roles import UNITS, Role, is_response_id, role_of
from nashgym.importers.cells.text import agent_names, default_names, folded, is_marked
from nashgym.importers.layouts.disguises import (
    is_sure,
    lookalikes,
    refuse_disguises,
    refuse_triplets,
)
from nashgym.importers.layouts.numbers import NumberReader
from nashgym.importers.layouts.selection import SURVEYS_OWN, Selection, how_to_settle, is_text
from nashgym.importers.layouts.summaries import (
    matches,
    refuse_named_rows,
    refuse_summary_columns,
    refuse_summary_rows,
)
from nashgym.importers.layouts.times import joint_ranks, refuse_half_a_time, time_ranks
from nashgym.importers.options import ReadOptions
from nashgym.importers.table import JOINT, Column, Table, items_note, listing, names_note, size_note

_LOG_HINT = "for an event log give --agent-column and --value-column"


_WEIGHT_WORDS = (
    r"weights?|budgets?|entitlements?|incomes?|money|endowments?|wealth|funds|cash|quotas?"
    r"|capacit(?:y|ies)|priorit(?:y|ies)|shares?|populations?|demands?"
)
_WEIGHT_KINDS = (
    r"agents?|total|initial|starting|relative|max|maximum|campaign"
    r"|daily|weekly|monthly|yearly|annual"
)
_FEW_CHARACTERS = f"[^{JOINT}]{{0,12}}"
_WEIGHT_UNIT = (
    rf"(?:[ _]*[(\[$€£%:]{_FEW_CHARACTERS}"
    rf"|[ _]+(?:(?:in|per)[ _]{_FEW_CHARACTERS}|{UNITS}|\d{{4}}))?"
)
_MAY_BE_WEIGHTS = re.compile(
    rf"{JOINT} *((?:{_WEIGHT_KINDS})?[ _]?(?:{_WEIGHT_WORDS}){_WEIGHT_UNIT}) *(?={JOINT})"
)

# Where a row is an agent, ids stand among the first columns of a table that may be very wide.
_COMPARED_COLUMNS = 50
_MOST_NAMING_COLUMNS = 10
_EDGE_COLUMNS = 3  # source, target and weight
_AGENTS_IN_ROWS_OPTIONS = (
    "agents_in_rows", "agent_column", "agent_columns", "ignore_columns", "empty_as_zero",
    "header", "decimal", "encoding", "sheet", "weights_row",
)  # fmt: skip


def items_in_rows(table: Table, selection: Selection, options: ReadOptions) -> Instance:
    options.refuse("a table with a column for each agent", "item_column", "sum_repeats")
    named = selection.picked["agent_column"] or selection.having(Role.AGENT)
    if named and (options.agent_column or not options.agent_columns):
        raise InputError(
            f"{named[0].label} names agents: give --agents-in-rows if a row is an agent; "
            f"{_LOG_HINT}; or else {how_to_settle(named[0])}"
        )
    supply = selection.take("supply_column", Role.SUPPLY)
    times = selection.take_times()
    if not options.agent_columns:
        _refuse_edge_list(table, selection, options)
    columns = selection.take_values()
    labels = selection.labels()
    if not options.agent_columns and _resembles_log(columns, labels + times):
        raise InputError(
            f"it has values only in {listing(columns)}, like an event log: {_LOG_HINT}; "
            f"or else give --agent-columns {','.join(column.reference for column in columns)}"
        )
    check_shape(len(table), len(columns))
    for label in labels:
        refuse_named_rows(table, label)
    names = agent_names([c.heading for c in columns], lambda i: f"column {columns[i].position}")
    weights = _take_weights(table, labels, columns, options)
    reader = NumberReader(table, [*columns, supply] if supply else columns, options)
    values = reader.values(columns)
    supplies = reader.supplies(supply) if supply else None
    refuse_summary_rows(table, labels, columns, values)
    if not options.agent_columns:
        refuse_summary_columns(columns, values)
        refuse_disguises(labels, columns, values)
        _check_lookalikes(values, columns, table.notes)
    ranks = time_ranks(table, times, options)
    if len(times) == 1 and not options.time_column:
        refuse_half_a_time(times[0], ranks, labels, ties_merge=False)
    if times and not options.agent_columns and _numbers_agents(values, ranks):
        raise InputError(
            f"times repeat and {columns[0].label} may number the agents: {_LOG_HINT}; "
            f"or else give --agent-columns {columns[0].reference},{columns[1].reference}"
        )
    if (np.diff(ranks) < 0).any():
        order = np.argsort(ranks, stable=True)
        values = values[order]
        supplies = None if supplies is None else supplies[order]
        table.notes.append(f"Rows were put in order of {listing(times)}; ties keep their order.")
    elif times:
        table.notes.append(f"Rows are in order of {listing(times)}.")
    elif labels:
        table.notes.append("Items arrive in the order of the rows.")
    if supply:
        table.notes.append(f"Supplies are from {supply.label}.")
    notes = [
        size_note(values.shape, "a row an item"),
        names_note(names, len(columns)),
        *table.notes,
    ]
    notes += reader.notes() + selection.notes()
    return Instance(values, supplies, weights, agent_names=names, notes=notes)


def agents_in_rows(table: Table, selection: Selection, options: ReadOptions) -> Instance:
    options.allow_only("a table with a row an agent", *_AGENTS_IN_ROWS_OPTIONS)
    naming = selection.take("agent_column", Role.AGENT)
    budget = _weights_column(selection, options)
    if budget:
        selection.set_aside([budget], "it has the weights")
    columns = selection.take_values()
    check_shape(len(columns), len(table))
    naming = naming or _naming_column(selection)
    cells = list(naming.cells()) if naming else [""] * len(table)
    reader = NumberReader(table, [*columns, budget] if budget else columns, options)
    values = reader.values(columns)
    supplies = None
    refuse_summary_rows(table, [naming] if naming else [], columns, values)
    if not options.agent_columns:
        refuse_summary_columns(columns, values)
        refuse_disguises([], columns, values)
        _check_lookalikes(
            values[:, :_COMPARED_COLUMNS], columns[:1], table.notes, ids_may_repeat=False
        )
    rows = list(range(len(table)))
    for row, cell in enumerate(cells):
        role = role_of(cell)
        if role in (Role.SUMMARY, Role.QUANTITY, Role.WEIGHT, Role.TIME) and naming:
            raise table.error(row, naming, f"by its name the row is {role.value}; remove it")
        if role is Role.SUPPLY and supplies is None:
            supplies = values[row]
            rows.remove(row)
            table.notes.append(f"Supplies are from row {table.row_numbers[row]}.")
    require(rows, "no row holds an agent's values")
    names = agent_names([cells[row] for row in rows], lambda i: f"row {table.row_numbers[rows[i]]}")
    if naming:
        table.notes.append(f"Agents are named by {naming.label}.")
    notes = [size_note((len(columns), len(rows)), "a row an agent"), names_note(names, len(rows))]
    notes += items_note(columns) + table.notes + reader.notes() + selection.notes()
    weights = reader.values([budget])[rows, 0] if budget else None
    return Instance(values[rows].T, supplies, weights, agent_names=names, notes=notes)


def _refuse_edge_list(table: Table, selection: Selection, options: ReadOptions) -> None:
    """Raise on a table of source, target and weight.

    Setting the third aside would leave the ids as values.
    """
    columns = [column for column in table.columns if column.position][:_EDGE_COLUMNS]
    ends_have_a_use = any(selection.free.get(column, True) for column in columns[:2])
    if len(columns) < _EDGE_COLUMNS or ends_have_a_use:
        return
    is_doubted = selection.free.get(columns[2]) in (Role.WEIGHT, Role.QUANTITY)
    if is_doubted or columns[2] in selection.picked["ignore_columns"]:
        try:
            values = NumberReader(table, columns, options).values(columns)
        except InputError:  # not numbers, and so no edge list
            return
        refuse_triplets([], columns, values)


def _take_weights(
    table: Table, labels: list[Column], columns: list[Column], options: ReadOptions
) -> Floats | None:
    """Return the weights, if a row has them, and drop that row from the table."""
    if (row := _weights_row(table, labels, options)) is None:
        return None
    require(len(table) > 1, "it has weights and no values")
    # Read with the other rows, because one of those may show the decimal mark.
    weights = NumberReader(table, columns, options).values(columns)[row]
    if not weights.all():
        raise table.error(row, columns[int(weights.argmin())], "a weight must be positive")
    table.notes.append(f"The weights are from row {table.row_numbers[row]}.")
    table.drop(row)
    return np.array(weights)


def _resembles_log(columns: list[Column], labels: list[Column]) -> bool:
    """Return whether the columns may be time, agent and value, under unknown names or none."""
    if len(columns) == 1:
        return len(labels) > 1 or (bool(labels) and role_of(columns[0].heading) is Role.VALUE)
    first = columns[0].position
    last = columns[-1].position
    return len(columns) == 2 and any(first < c.position < last and is_text(c) for c in labels)


def _numbers_agents(values: Floats, ranks: Ints) -> bool:
    """Return whether the first of two columns has whole numbers that recur, never at one time."""
    if values.shape[1] != 2 or ranks.max() + 1 == len(ranks) or (values[:, 0] % 1).any():
        return False
    ids, codes = np.unique(values[:, 0], return_inverse=True)
    return len(ids) < len(ranks) == int(joint_ranks(ranks, codes).max()) + 1


def _naming_column(selection: Selection) -> Column | None:
    """Return a survey's ids, or else the first label column with text, or else the first one."""
    recorded = selection.aside.get(SURVEYS_OWN, [])
    others = [label for label in selection.labels() if label not in recorded]
    kinds = (None, Role.LABEL, Role.ITEM, Role.QUANTITY)
    labels = [
        column
        for column in others[:_MOST_NAMING_COLUMNS]
        if role_of(column.heading) in kinds and (is_text(column) or column.position == 1)
    ]
    ids = [column for column in recorded if is_response_id(column.heading)]
    found = next(itertools.chain(ids, filter(is_text, labels)), None)
    if not found and labels and not selection.picked["agent_columns"]:
        found = labels[0]
    for reason, columns in list(selection.aside.items()):
        if found in columns:
            columns.remove(found)
        if not columns:
            del selection.aside[reason]
    return found


def _check_lookalikes(
    values: Floats, columns: list[Column], notes: list[str], ids_may_repeat: bool = True
) -> None:
    found = lookalikes(values, ids_may_repeat)
    defaults = default_names(len(columns)) if found else []
    for index, kind in found.items():
        if index >= len(columns):
            break
        column = columns[index]
        if is_marked(column.heading) or folded(column.heading) == defaults[index]:
            continue
        if is_sure(kind, values[:, index], index):
            raise InputError(f"{column.label} looks like {kind}; {how_to_settle(column)}")
        notes.append(f"Took {column.label} as values, though it looks like {kind}.")


def _may_be_weights(name: str) -> bool:
    return not is_marked(name) and bool(_MAY_BE_WEIGHTS.match(f"{JOINT}{name.lower()}{JOINT}"))


def _weights_column(selection: Selection, options: ReadOptions) -> Column | None:
    """Return the column of weights or budgets, in a table with a row an agent.

    The option that names their row in other tables names this column.
    """
    if options.weights_row == "none":
        return None
    if options.weights_row:
        return selection.table.chosen(options, "weights_row")[0]
    if found := selection.having(Role.WEIGHT):
        return found[0]
    for column in () if options.agent_columns else selection.free:
        if _may_be_weights(column.heading) and not is_text(column):
            raise InputError(
                f"{column.label} may hold weights or budgets; give --weights-row "
                f"{column.reference} if it does, or --weights-row none if it is an item"
            )
    return None


def _weights_row(table: Table, labels: list[Column], options: ReadOptions) -> int | None:
    """Return the row of weights or budgets.

    One is taken by its name only as the first row or the last.
    """
    if options.weights_row:
        return (
            None
            if options.weights_row == "none"
            else _row_labelled(table, labels, options.weights_row)
        )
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


def _row_labelled(table: Table, labels: list[Column], name: str) -> int:
    wanted = folded(name)
    rows = {row for label in labels for row, c in enumerate(label.cells()) if folded(c) == wanted}
    if len(rows) != 1:
        count = "several rows are" if rows else "no row is"
        raise InputError(f"--weights-row: {count} labelled {brief(name)}")
    return rows.pop()
