"""Tables in text: CSV, TSV and columns separated by spaces."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from nashgym.core.errors import InputError, require
from nashgym.disk.access import (
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_LINE_LENGTH,
    MAX_ROWS,
    check_count,
    find_encoding,
    text_blocks,
)
from nashgym.importers.cells.text import is_missing, is_number
from nashgym.importers.options import ReadOptions
from nashgym.importers.readers.grid import COMMENT_STARTS, gather
from nashgym.importers.readers.heading import Row
from nashgym.importers.table import Table

# In order of precedence: the later ones also occur inside numbers and names.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_DECLARATION = re.compile(r'"?sep=([\t;|, ])"?[;,]*\s*', re.IGNORECASE)
_RANKING_TYPE = re.compile(r"# DATA TYPE: *(?:[st]o[ci]|cat)\b")
_RANKING = re.compile(r"\d+: +[\d{][\d,{} ]*$")
_DOUBLE_COLON = re.compile(r"(?:^|::)[\d.]+::|::[\d.]+\s*$")
_TORN_NUMBERS = re.compile(r"\d+\s+\d+")

# The lines that the separator is told from.
_SAMPLE_LINES = 64
_SAMPLE_WIDTH = 4096
# A stray NUL is a damaged cell, which is named. More than one in this many make a binary file.
_CHARACTERS_PER_NUL = 20


def read_delimited(path: Path, options: ReadOptions) -> Table:
    options.refuse("a text file", "sheet")
    notes: list[str] = []
    codec = find_encoding(path, options.encoding, notes)
    with path.open(encoding=codec) as file:
        start = itertools.islice(iter(lambda: file.readline(MAX_LINE_LENGTH), ""), MAX_ROWS)
        sample = itertools.islice(filter(str.strip, start), _SAMPLE_LINES)
        lines = [line[:_SAMPLE_WIDTH] for line in sample]
    require(lines, "the file is empty")
    _refuse_rankings(lines)
    declared = _DECLARATION.fullmatch(lines[0])
    separator = declared[1] if declared else _find_separator(lines)
    if not declared and all(_DOUBLE_COLON.search(line) for line in lines[len(lines) // 2 :]):
        separator = "::"
    if separator == "," and options.decimal == "comma" and '"' not in "".join(lines):
        separator = ";"  # a single column of numbers such as 1,5
    notes.append(f"Columns are separated by {_SEPARATORS.get(separator, 'double colons')}.")
    _survey(path, codec, separator, notes)
    with path.open(encoding=codec, newline="") as file:
        rows = _rows(file, separator)
        if declared:
            next(row for row in rows if "".join(row[1]).strip())
        is_quoted = lines[0].startswith('"') and lines[-1].startswith('"')
        table = gather(rows, options.header, notes, separator=separator, is_quoted=is_quoted)
    table.usual_point = separator in (",", " ", "::")
    return table


def _refuse_rankings(lines: list[str]) -> None:
    body = [line for line in lines if not line.startswith("#")]
    is_preflib = any(map(_RANKING_TYPE.match, lines)) or (body and all(map(_RANKING.match, body)))
    require(
        not is_preflib,
        "it has PrefLib rankings, which hold no values; choose a value for each rank, and save "
        "those as a table",
    )


def _survey(path: Path, codec: str, separator: str, notes: list[str]) -> None:
    """Check the limits in one fast pass, before any cell is built."""
    lines = separators = 0
    open_length = open_separators = 0  # of the line that runs on into the next block
    for block in text_blocks(path, codec):
        is_text = (block.count("\0") - 1) * _CHARACTERS_PER_NUL <= len(block)
        require(is_text, "it is not text; save it as CSV or xlsx")
        lines += block.count("\n")
        end, line_end, rest = block.partition("\n")
        open_length += len(end)
        check_count(open_length, MAX_LINE_LENGTH, "characters in a line")
        if separator == " ":  # a run of spaces is at most one separator
            separators += block.count(" ") - 2 * block.count("  ")
        else:
            separators += block.count(separator)
            open_separators += end.count(separator)
            check_count(open_separators, MAX_COLUMNS, "columns")
        if line_end:
            tail = rest.rpartition("\n")[2]
            open_length = len(tail)
            open_separators = tail.count(separator)
        check_count(lines, MAX_ROWS, "rows")
        check_count(separators + lines, MAX_CELLS, "cells")
    if open_length:
        notes.append("The last line has no line end: check that the file is complete.")


def _rows(lines: Iterator[str], separator: str) -> Iterator[Row]:
    spaced = separator == " "
    number = 0
    for line in lines:
        number += 1
        # Splitting is much faster than the csv module, and does the same on a plain line.
        if separator == "::" or ('"' not in line and not spaced):
            yield number, line.rstrip("\r\n").split(separator)
        elif '"' not in line and "#" not in line and line.isascii():
            yield number, line.split(maxsplit=MAX_COLUMNS)
        else:
            cells, line_count = _quoted_row(itertools.chain([line], lines), separator, number)
            yield number, cells
            number += line_count - 1


def _quoted_row(lines: Iterable[str], separator: str, number: int) -> tuple[list[str], int]:
    """Return the first row of `lines`, and how many lines it takes."""
    lines = map(_single_spaced, lines) if separator == " " else lines
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        return next(reader), reader.line_num
    except csv.Error as error:
        raise InputError(
            f"row {number}: a quote is misplaced or not closed, or a cell is too long "
            f"({' '.join(str(error).split())}); correct it, and check that the file is complete"
        ) from None


def _single_spaced(line: str) -> str:
    line = line.replace("\t", " ").strip()
    return '"' + line.replace('"', '""') + '"' if line.startswith("# ") else line


def _find_separator(lines: list[str]) -> str:
    lines = [line.strip("\r\n") for line in lines if not line.lstrip().startswith(COMMENT_STARTS)]
    lines = [line for line in lines if line.strip("\t;|, ")]
    body = lines[len(lines) // 2 :]  # clear of any title
    splits = {separator: [_split(line, separator) for line in body] for separator in _SEPARATORS}
    fitting = [
        separator
        for separator, rows in splits.items()
        if 2 * sum(map(_is_split_well, rows)) >= len(rows) > 0
    ]
    # Splitting "1,5 2,5" at its commas leaves "5 2".
    if fitting == [",", " "] and any(map(_TORN_NUMBERS.fullmatch, itertools.chain(*splits[","]))):
        return " "
    present = [mark for mark, rows in splits.items() if any(len(cells) > 1 for cells in rows)]
    return (fitting or present or [","])[0]


def _split(line: str, separator: str) -> list[str]:
    line = _single_spaced(line) if separator == " " else line
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _is_split_well(cells: list[str]) -> bool:
    torn = any(cell.endswith(",") and is_number(cell[:-1]) for cell in cells)
    return len(cells) > 1 and not torn and any(is_number(c) or is_missing(c) for c in cells)
