"""Tables in xlsx workbooks."""

import itertools
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nashgym.core.errors import InputError, brief, require
from nashgym.importers.cells.text import UNCALCULATED, UNCALCULATED_PROBLEM, cell_text, is_number
from nashgym.importers.options import ReadOptions
from nashgym.importers.readers.grid import gather
from nashgym.importers.readers.heading import Row
from nashgym.importers.readers.workbook_survey import SheetSurvey, survey
from nashgym.importers.table import Table
from nashgym.storage.access import as_damage

_DAMAGED = "the workbook is damaged"
# Titles and headers are told by their text. Further down, floats are kept as they are.
_ROWS_AS_TEXT = 200
_PLAIN = {float, str}


def read_workbook(path: Path, options: ReadOptions) -> Table:
    from python_calamine import CalamineWorkbook

    options.refuse("a workbook", "encoding")
    with as_damage(_DAMAGED), zipfile.ZipFile(path) as archive:
        surveys = survey(archive)
        # By its name, calamine would refuse a workbook that has another suffix.
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheet = _choose_sheet(book, surveys, options.sheet)
    notes = [f"The sheet is {brief(sheet.name)}."]
    if len(surveys) > 1 and not options.sheet:
        notes.append("No other sheet has numbers.")
    surveyed = surveys[sheet.name]
    if surveyed.has_results and not surveyed.is_calculated:
        notes.append("No spreadsheet has recalculated the formulas; their saved results are taken.")
    rows = _rows(sheet, surveyed, options.decimal)
    table = gather(rows, options.header, notes, separator=None)
    table.typed = True
    return table


def _choose_sheet(book: Any, surveys: dict[str, SheetSurvey], wanted: str | None) -> Any:
    def opened(title: str) -> Any:
        surveys[title].check_size()
        return book.get_sheet_by_name(title)

    titles = list(surveys)
    if wanted:
        named = [title for title in titles if title.casefold() == wanted.casefold()]
        named = named or [title for place, title in enumerate(titles, 1) if str(place) == wanted]
        found, problem = list(map(opened, named)), f"it has no sheet {brief(wanted)}"
    else:
        found = [
            sheet
            for sheet in map(opened, titles)
            if len(titles) == 1 or _has_numbers(sheet) or any(_uncalculated(surveys[sheet.name]))
        ]
        require(found, "no sheet has numbers")
        titles, problem = [sheet.name for sheet in found], "several sheets have numbers"
    choices = ", ".join(map(brief, titles[:10]))
    require(len(found) == 1, f"{problem}; give --sheet with one of {choices}")
    return found[0]


def _has_numbers(sheet: Any) -> bool:
    cells = itertools.chain.from_iterable(sheet.iter_rows() if sheet.start else [])
    return any(is_number(str(cell)) for cell in filter(None, cells))


def _uncalculated(surveyed: SheetSurvey) -> Iterator[tuple[int, int]]:
    for row, cells in surveyed.odd.items():
        yield from ((row, column) for column, text in cells.items() if text == UNCALCULATED)


def _rows(sheet: Any, surveyed: SheetSurvey, decimal: str | None) -> Iterator[Row]:
    # Among other cells, such a formula is refused only if it is read, and so not in a total.
    last_row, last_column = sheet.end or (-1, -1)  # from 0
    for number, column in _uncalculated(surveyed):
        if number > last_row + 1 or column > last_column + 1:
            raise InputError(f"row {number}, column {column}: {UNCALCULATED_PROBLEM}")
    if not sheet.start:
        return
    margin, as_text_until = [""] * sheet.start[1], sheet.start[0] + _ROWS_AS_TEXT
    for number, row in enumerate(sheet.iter_rows(), 1):
        row = margin + row
        for column, error in surveyed.odd.get(number, {}).items():
            row[column - 1 : column] = [error]
        if number <= as_text_until or decimal == "comma" or not _PLAIN.issuperset(map(type, row)):
            row = [cell_text(value, decimal) for value in row]
        yield number, row
