"""Rows of cells, from a text file or a sheet, gathered into a table."""

import itertools
from array import array
from collections.abc import Iterator

from nashgym.core.display import counted
from nashgym.core.errors import InputError, brief, require
from nashgym.disk.access import MAX_CELLS, MAX_COLUMNS, check_count
from nashgym.importers.cells.roles import Role, role_of
from nashgym.importers.cells.text import is_number, tidy
from nashgym.importers.readers.heading import (
    Cells,
    Row,
    count_titles,
    extent,
    has_header,
    is_prose,
    lacks_corner,
    tall_header,
)
from nashgym.importers.table import NAME_WIDTH, Column, Table, listing, pack

# A code fence stays on a table that was copied from a README.
COMMENT_STARTS = ("# ", "```")

# The rows that titles and the header are told from. A very wide table gives the fewest.
_SAMPLE_ROWS = 64
_LEAST_SAMPLE_ROWS = 4
_TITLE_CELLS = 20  # enough for the start of a title that is split into words
# Cells are packed in blocks, which keeps few strings alive at once. A wide table gets several
# rows to a block, as far as memory allows, so that its columns' runs are not single cells.
_BLOCK_CELLS = 2**16
_WIDE_BLOCK_ROWS = 16
_MOST_BLOCK_CELLS = 2**22


def gather(
    rows: Iterator[Row],
    header: str | None,
    notes: list[str],
    *,
    separator: str | None,
    is_quoted: bool = False,
) -> Table:
    """Return the table in `rows`. `separator` is None for a sheet, whose rows may end early.

    `is_quoted` says whether the first row starts with a quote. Past the first hundred rows, a cell
    may be a float.
    """
    comments: list[Row] = []
    rows = _content(rows, comments, notes)
    sample = _sample(rows)
    require(sample, "there are no values in it")
    indices = 0
    if separator and header != "no" and lacks_corner(sample, is_quoted):
        sample[0] = (sample[0][0], ["", *sample[0][1]])
        header = "yes"
        notes.append("The header is one cell short, so the first column names the rows, as in R.")
    elif header != "no" and (tall := tall_header(sample)):
        sample[: tall.height] = [tall.row]
        header = "yes"
        indices = tall.indices
        notes.append(f"The first {tall.height} rows are the header of {tall.source}.")
    titles = count_titles(sample, spaced=separator == " ")
    if titles:
        text = brief(tidy(" ".join(sample[0][1][:_TITLE_CELLS])), NAME_WIDTH)
        notes.append(f"Skipped {counted(titles, 'row')} above the table, starting with {text}.")
        del sample[:titles]
    heading = _take_header(sample, comments, header, notes, spaced=separator == " ")
    require(sample, "it has a header and no values")
    model = heading or sample[0]
    if separator is None:
        least = 0
        width = max(extent(cells) for _, cells in (model, *sample))
    else:
        least = extent(model[1])
        width = len(model[1])
    check_count(width, MAX_COLUMNS, "columns")
    names = itertools.chain(heading[1] if heading else [], itertools.repeat(""))
    columns = [
        Column(next(names), position, [], is_index=position <= indices)
        for position in range(1, width + 1)
    ]
    body = _without_total(itertools.chain(sample, rows), notes)
    row_numbers = _fill(columns, body, least=least, model=model[0])
    return Table(_without_blanks(columns, notes), row_numbers, notes)


def _content(rows: Iterator[Row], comments: list[Row], notes: list[str]) -> Iterator[Row]:
    """Yield the rows that are neither empty nor comments.

    The last comment is left in `comments`.
    """
    empty = gaps = remarks = 0
    started = False
    for row in rows:
        cells = row[1]
        first = "0" if cells and type(cells[0]) is float else "".join(cells[:1]).strip()
        if not first and not extent(cells):
            empty += started
        elif first.startswith(COMMENT_STARTS):
            remarks += 1
            if started and role_of(first[2:]) in (Role.WEIGHT, Role.SUPPLY):
                raise InputError(
                    f"row {row[0]}: {brief(first)} may start a second table; keep one table in the "
                    "file, with a row named weights or a column named supply"
                )
            if not started and first[0] == "#":
                comments[:] = [row]
        else:
            started = True
            gaps = empty
            yield row
    if gaps:
        notes.append(f"Skipped {counted(gaps, 'empty row')}.")
    if remarks:
        notes.append(f"Found {counted(remarks, 'comment row')}.")


def _sample(rows: Iterator[Row]) -> list[Row]:
    sample = []
    cells = 0
    for row in rows:
        sample.append(row)
        cells += len(row[1])
        if len(sample) == _SAMPLE_ROWS or (
            cells > _BLOCK_CELLS and len(sample) >= _LEAST_SAMPLE_ROWS
        ):
            break
    return sample


def _take_header(
    sample: list[Row], comments: list[Row], given: str | None, notes: list[str], spaced: bool
) -> Row | None:
    heading = None
    # numpy.savetxt writes its header as a comment.
    if comments and given != "no" and any(map(is_number, sample[0][1])):
        number, (first, *rest) = comments[0]
        cells = [first.strip()[2:].strip(), *rest]
        cells = cells[0].split() if spaced else cells
        are_names = not any(map(is_number, cells)) and not (spaced and is_prose(cells))
        if are_names and extent(cells) == extent(sample[0][1]):
            heading = number, cells
    if not heading and (given == "yes" or (given is None and has_header(sample, spaced))):
        heading = sample.pop(0)
    notes.append(f"Row {heading[0]} is the header." if heading else "There is no header.")
    return heading


def _without_total(rows: Iterator[Row], notes: list[str]) -> Iterator[Row]:
    last = next(rows)
    is_only = True
    for row in rows:
        yield last
        last = row
        is_only = False
    label = next(filter(str.strip, map(str, last[1])))
    if role_of(label) is Role.SUMMARY and not is_only:
        notes.append(f"Set aside row {last[0]} ({brief(tidy(label))}): a summary.")
    else:
        yield last


def _fill(columns: list[Column], rows: Iterator[Row], least: int, model: int) -> "array[int]":
    """Put the cells in `columns`, and return the rows' numbers.

    A row needs `least` cells, as row `model` has.
    """
    width = len(columns)
    row_numbers = array("I")
    least_rows = min(_WIDE_BLOCK_ROWS, _MOST_BLOCK_CELLS // width)
    block_size = width * max(_BLOCK_CELLS // width, least_rows)
    block: Cells = []

    def store() -> None:
        check_count(len(row_numbers) * width, MAX_CELLS, "cells")
        for index, column in enumerate(columns):
            column.packs.append(pack(block[index::width]))
        block.clear()

    for number, cells in rows:
        if len(cells) != width:
            if len(cells) < least or extent(cells) > width:
                count = min(len(cells), max(extent(cells), least))
                raise InputError(
                    f"row {number}, column {min(count, width) + 1}: the row has "
                    f"{counted(count, 'cell')} but row {model} has {least or width:,}; "
                    "look for a lost or stray separator, or a cut-off file"
                )
            cells = cells[:width] + [""] * (width - len(cells))
        row_numbers.append(number)
        block += cells
        if len(block) >= block_size:
            store()
    if block:
        store()
    return row_numbers


def _without_blanks(columns: list[Column], notes: list[str]) -> list[Column]:
    kept: list[Column] = []
    blank: list[Column] = []
    for column in columns:
        if column.heading.strip() or not column.is_blank():
            kept.append(column)
        else:
            blank.append(column)
    inner = [column for column in blank if column.position < kept[-1].position]
    if inner:
        notes.append(f"Set aside {listing(inner)}: empty.")
    return kept
