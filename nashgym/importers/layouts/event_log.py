"""A long table, with a row for each value: time or item, agent, value."""

import re

import numpy as np

from nashgym.core.arrays import Floats, Ints
from nashgym.core.display import counted
from nashgym.core.errors import InputError, brief, require
from nashgym.core.instance import Instance
from nashgym.disk.access import check_shape
from nashgym.importers.cells.roles import Role
from nashgym.importers.cells.text import (
    UNCALCULATED,
    UNCALCULATED_PROBLEM,
    is_spreadsheet_error,
    refuse_twins,
    tidy,
)
from nashgym.importers.layouts.numbers import NumberReader
from nashgym.importers.layouts.selection import Selection
from nashgym.importers.layouts.times import joint_ranks, refuse_half_a_time, time_ranks
from nashgym.importers.options import ReadOptions
from nashgym.importers.table import Column, Table, listing, names_note, size_note

_PADDED_DIGITS = 24  # more than the number in any name has
_MOST_INT64_DIGITS = 18


def is_event_log(selection: Selection, options: ReadOptions) -> bool:
    if options.value_column:
        return True
    has_agents = options.agent_column or selection.having(Role.AGENT)
    return bool(has_agents and selection.having(Role.VALUE) and not options.agent_columns)


def read_event_log(table: Table, selection: Selection, options: ReadOptions) -> Instance:
    options.refuse("an event log", "agent_columns", "weights_row")
    agent = selection.take("agent_column", Role.AGENT)
    value = selection.take("value_column", Role.VALUE)
    if agent is None or value is None:
        raise InputError("an event log needs a column of agents; give --agent-column")
    item = selection.take("item_column", Role.ITEM)
    supply = selection.take("supply_column", Role.SUPPLY)
    times = selection.take_times() or selection.take_times(Role.PERIOD)
    require(
        item or times or not selection.free,
        "no column is known to hold the time or the item; give --time-column or --item-column",
    )
    selection.set_aside(list(selection.free), "not used")
    names, agents = _agents(table, agent)
    ranks = time_ranks(table, times, options)
    if len(times) == 1 and not options.time_column:
        refuse_half_a_time(times[0], ranks, selection.labels(), ties_merge=True)
    items = _items(table, item, times=times, ranks=ranks, agents=agents, options=options)
    shape = int(items.max()) + 1, len(names)
    check_shape(*shape)
    reader = NumberReader(table, [value, supply] if supply else [value], options)
    numbers = reader.values([value])[:, 0]
    slots = items * len(names) + agents
    _check_repeats(table, agent, slots, options)
    values = np.bincount(slots, weights=numbers, minlength=shape[0] * shape[1]).reshape(shape)
    supplies = _supplies(table, supply, reader.supplies(supply), items) if supply else None
    notes = [
        size_note(shape, f"from a log of {counted(len(table), 'event')}"),
        names_note(names, len(names)),
        f"Agents are from {agent.label}, sorted by name.",
        f"Values are from {value.label}; an absent pair is 0.",
        *table.notes,
    ]
    notes += reader.notes() + selection.notes()
    return Instance(values, supplies, agent_names=names, notes=notes)


def _labels(table: Table, column: Column) -> tuple[list[str], Ints]:
    """Return each distinct label as first written, and each row's index among them."""
    cells, codes = column.coded()
    known: dict[str, int] = {}
    spellings = []
    merged = []
    for code, cell in enumerate(cells):
        label = cell if cell.isascii() and cell.isalnum() else tidy(cell)
        if label == UNCALCULATED:
            raise table.error(int(np.argmax(codes == code)), column, UNCALCULATED_PROBLEM)
        if label.lower() in ("", "nan", "null", "n/a") or is_spreadsheet_error(cell):
            problem = f"{brief(cell)} names nothing" if label else "the cell is empty"
            raise table.error(int(np.argmax(codes == code)), column, f"{problem}; fill it in")
        if label not in known:
            spellings.append(cell)
        merged.append(known.setdefault(label, len(known)))
    return spellings, np.array(merged)[codes]


def _agents(table: Table, column: Column) -> tuple[list[str], Ints]:
    """Return the agents' names, and each row's index among them.

    They are sorted by name, so that the order of the log's rows cannot change how ties are broken.
    """
    cells, codes = _labels(table, column)
    refuse_twins(cells, lambda code: table.place(int(np.argmax(codes == code)), column))
    names = [tidy(cell) for cell in cells]
    order = sorted(range(len(names)), key=lambda code: _natural(names[code]))
    return [names[code] for code in order], np.argsort(order)[codes]


def _natural(name: str) -> tuple[str, str]:
    """Return a sort key that puts 'a2' before 'a10'."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(_PADDED_DIGITS), name.casefold()), name


def _items(
    table: Table,
    item: Column | None,
    times: list[Column],
    ranks: Ints,
    agents: Ints,
    options: ReadOptions,
) -> Ints:
    """Return each row's item, numbered in order of arrival."""
    notes = table.notes
    if item is None:
        if not times:
            notes.append("Each row is an item, in the file's order.")
            return np.arange(len(table))
        notes.append(f"Rows with the same time are one item, in order of {listing(times)}.")
        return ranks
    labels, codes = _labels(table, item)
    if not times:
        return _untimed_items(labels, codes, item, notes)
    arrivals = np.full(len(labels), len(table))
    np.minimum.at(arrivals, codes, ranks)
    late = arrivals[codes] != ranks
    if late.any() and not options.item_column:
        timed = joint_ranks(ranks, codes)
        if joint_ranks(codes, agents).max() == joint_ranks(timed, agents).max():
            row = int(late.argmax())
            raise table.error(
                row,
                item,
                f"{brief(labels[codes[row]])} also occurs at an earlier time; give --item-column "
                f"{item.reference} to make them one item, or --ignore-columns {item.reference} "
                "to make each time an item",
            )
        notes.append(f"Each time that a label in {item.label} recurs, it is a new item.")
        notes.append(f"Items are in order of {listing(times)}.")
        return timed
    notes.append(f"Items are from {item.label}, in order of their first time in {listing(times)}.")
    return joint_ranks(arrivals[codes], codes)


def _untimed_items(labels: list[str], codes: Ints, item: Column, notes: list[str]) -> Ints:
    if all(label.isdecimal() and len(label) <= _MOST_INT64_DIGITS for label in labels):
        numbers = np.array([int(label) for label in labels])
        if len(np.unique(numbers)) == len(labels):
            notes.append(f"Items are from {item.label}, in order of their numbers.")
            return np.argsort(np.argsort(numbers))[codes]
    notes.append(f"Items are from {item.label}, in order of first appearance.")
    return codes


def _check_repeats(table: Table, agent: Column, slots: Ints, options: ReadOptions) -> None:
    counts = np.bincount(slots)
    repeats = len(slots) - int(np.count_nonzero(counts))
    if repeats and not options.sum_repeats:
        repeated = slots[np.argmax(counts[slots] > 1)]
        first, second = np.flatnonzero(slots == repeated)[:2].tolist()
        raise table.error(
            second,
            agent,
            f"this agent already has a value for this item in row {table.row_numbers[first]}; "
            "add them up with --sum-repeats, or tell the items apart with --item-column",
        )
    if repeats:
        table.notes.append(f"Added {counted(repeats, 'value')} to another for the same pair.")


def _supplies(table: Table, column: Column, by_row: Floats, items: Ints) -> Floats:
    supplies = by_row[np.unique(items, return_index=True)[1]]
    differs = supplies[items] != by_row
    if differs.any():
        problem = "an earlier row gives this item another supply; make them equal"
        raise table.error(int(differs.argmax()), column, problem)
    table.notes.append(f"Supplies are from {column.label}.")
    return supplies
