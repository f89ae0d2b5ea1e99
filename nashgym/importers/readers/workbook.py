"""Tables in xlsx workbooks."""

import contextlib
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nashgym.core.errors import InputError, brief, require
from nashgym.importers.cells.text import is_number
from nashgym.importers.options import ReadOptions
from nashgym.importers.readers.grid import gather
from nashgym.importers.readers.heading import Row
from nashgym.importers.table import Table
from nashgym.storage.access import library_error
from nashgym.storage.limits import MAX_CELLS, MAX_ROWS, check_count

_MAX_SHEET_BYTES = 2**31
_MAX_OTHER_BYTES = 2**26  # shared strings and styles, which are loaded whole
_MAX_SHEET_ROWS = 2**20
_MAX_PACKING = 100  # real sheets shrink about tenfold
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")


def read_workbook(path: Path, options: ReadOptions) -> Table:
    options.refuse("a workbook", "encoding")
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore"))  # about styles
        with _as_damage():
            has_formulas = _survey(path)
            book = _open(path, stack, results=True)
            sheet = _choose_sheet(book, options.sheet)
            formulas = _open(path, stack, results=False)[sheet.title] if has_formulas else None
        notes = [f"The sheet is {brief(sheet.title)}."]
        if len(book.worksheets) > 1 and not options.sheet:
            notes.append("No other sheet has numbers.")
        table = gather(_rows(sheet, formulas, options), options.header, notes, separator=None)
    table.typed = True
    return table


def cell_text(value: object, decimal: str | None) -> str:
    """A stored cell as text that reads back exactly."""
    if isinstance(value, float):
        text = repr(float(value))
        return text.replace(".", ",") if decimal == "comma" else text
    return "" if value is None else str(value)


@contextlib.contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets every kind through on a damaged file
        raise library_error("the workbook is damaged", error) from None


def _survey(path: Path) -> bool:
    """Check the limits before any XML is parsed, and say whether there are formulas."""
    has_formulas, cells = False, 0
    with zipfile.ZipFile(path) as archive:
        parts = [part for part in archive.infolist() if "/media/" not in part.filename]
        sheets = [part for part in parts if "worksheets/" in part.filename]
        size, sheet_size = (sum(part.file_size for part in some) for some in (parts, sheets))
        check_count(sheet_size, _MAX_SHEET_BYTES, "bytes of sheets when unpacked")
        check_count(size - sheet_size, _MAX_OTHER_BYTES, "bytes of texts and styles when unpacked")
        require(
            size <= max(2**23, _MAX_PACKING * sum(part.compress_size for part in parts)),
            f"it unpacks to over {_MAX_PACKING} times its size, which is the limit; save it as CSV",
        )
        for part in parts:
            with archive.open(part) as file:
                tail = b""
                while block := file.read(2**20):
                    text, tail = tail + block, block[-16:]
                    require(b"<!ENTITY" not in text, "it declares XML entities; save it again")
                    has_formulas = has_formulas or bool(_FORMULA.search(text))
                    cells += block.count(b"<c ") + block.count(b"<c>")
                    check_count(cells, MAX_ROWS + 2 * _MAX_SHEET_ROWS, "cells")
    return has_formulas


def _open(path: Path, stack: contextlib.ExitStack, results: bool) -> Any:
    from openpyxl import load_workbook

    file = stack.enter_context(path.open("rb"))
    book = load_workbook(file, read_only=True, data_only=results, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record a wrong size, which would drop rows
    return book


def _choose_sheet(book: Any, wanted: str | None) -> Any:
    sheets = book.worksheets
    if wanted:
        found = [sheet for sheet in sheets if sheet.title.casefold() == wanted.casefold()]
        found = found or [sheet for place, sheet in enumerate(sheets, 1) if str(place) == wanted]
        problem = f"it has no sheet {brief(wanted)}"
    else:
        found = sheets = [sheet for sheet in sheets if len(sheets) == 1 or _has_numbers(sheet)]
        require(found, "no sheet has numbers")
        problem = "several sheets have numbers"
    titles = ", ".join(brief(sheet.title) for sheet in sheets[:10])
    require(len(found) == 1, f"{problem}; give --sheet with one of {titles}")
    return found[0]


def _has_numbers(sheet: Any) -> bool:
    cells = itertools.chain.from_iterable(itertools.islice(sheet.values, _MAX_SHEET_ROWS))
    return any(is_number(str(cell)) for cell in filter(None, itertools.islice(cells, MAX_CELLS)))


def _rows(sheet: Any, formulas: Any, options: ReadOptions) -> Iterator[Row]:
    cells = 0
    with _as_damage():
        for number, row in enumerate(_results(sheet, formulas) if formulas else sheet.values, 1):
            cells += len(row)
            if number > _MAX_SHEET_ROWS or cells > MAX_CELLS:
                check_count(number, _MAX_SHEET_ROWS, "rows in a sheet")
                check_count(cells, MAX_CELLS, "cells")
            yield number, [cell_text(value, options.decimal) for value in row]


def _results(sheet: Any, formulas: Any) -> Iterator[list[object]]:
    """The sheet's values. A formula that was never computed must not pass for an empty cell."""
    for row, sources in zip(sheet.rows, formulas.values, strict=True):
        for cell, source in zip(row, sources, strict=True):
            if source is not None and cell.value is None and cell.data_type != "str":
                raise InputError(
                    f"row {cell.row}, column {cell.column}: the formula has no saved result; "
                    "open the workbook in a spreadsheet and save it, or paste it as values"
                )
        yield [cell.value for cell in row]
