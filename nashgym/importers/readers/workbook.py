"""Tables in xlsx workbooks.

The XML is surveyed first, for its limits and for the cells that the parser would blank.
"""

import itertools
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree import ElementTree

from nashgym.core.errors import InputError, brief, require
from nashgym.disk.access import MAX_CELLS, MAX_ROWS, as_damage, check_count
from nashgym.importers.cells.text import UNCALCULATED, UNCALCULATED_PROBLEM, cell_text, is_number
from nashgym.importers.options import ReadOptions
from nashgym.importers.readers.grid import gather
from nashgym.importers.readers.heading import Row
from nashgym.importers.table import MOST_CHOICES, Table

_MAX_SHEET_BYTES = 2**31  # XML spends dozens of bytes on a cell
_MAX_OTHER_BYTES = 2**26  # shared strings and styles, which are loaded whole
_MAX_SHEET_ROWS = 2**20  # Excel's own limit
_HARMLESS_BYTES = 2**23  # a workbook that unpacks to less may be packed however tightly
_BLOCK_BYTES = 2**20
_TAG_BYTES = 16  # held back from a block without rows, so that no tag is cut in two
_LETTERS = 26
_MOST_COLUMN_LETTERS = 8  # already far beyond every limit
_MAX_PACKING = 100  # real sheets shrink about tenfold
_ROW = re.compile(rb'row r="(\d+)"')
_FAR_CELL = re.compile(rb' r="([A-Z]{2,})(\d+)"')
_HAS_ODD_CELL = re.compile(rb"[<:]f[ >/]")
_CELL = re.compile(rb"<(?:\w+:)?c\b([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_RESULT = re.compile(rb"[<:]v\b[^>]*(?<!/)>([^<]+)<")
_HAS_RESULT = re.compile(rb"[<:](?:v|is)[ >/]")
_ZERO = re.compile(rb"0(?:\.0*)?")
_PLACE = re.compile(rb"""\br=["']([A-Z]+)(\d+)""")


_DAMAGED = "the workbook is damaged"
# Titles and headers are told by their text. Further down, floats are kept as they are.
_ROWS_AS_TEXT = 200
_PLAIN = {float, str}


@dataclass
class SheetSurvey:
    """What the parser does not tell of a sheet.

    Attributes:
        is_calculated: whether the program that saved the workbook had worked out its formulas.
        odd: by row and column, an error's text, or `UNCALCULATED`.
        has_results: whether any formula has a result that is taken.
    """

    is_calculated: bool
    rows: int = 0
    columns: int = _LETTERS  # only cells beyond column Z are looked for
    odd: dict[int, dict[int, str]] = field(default_factory=dict)
    has_results: bool = False

    def check_size(self) -> None:
        """Raise if the sheet is too large.

        The parser allocates the whole rectangle, however few cells are in it.
        """
        check_count(self.rows, _MAX_SHEET_ROWS, "rows in a sheet")
        check_count(self.rows * self.columns, MAX_CELLS, "cells")


def _survey(archive: zipfile.ZipFile) -> dict[str, SheetSurvey]:
    """Check the workbook's limits, and return the survey of each sheet by its title."""
    parts = [part for part in archive.infolist() if "/media/" not in part.filename]
    size = sum(part.file_size for part in parts)
    sheet_size = sum(part.file_size for part in parts if _is_sheet(part))
    check_count(sheet_size, _MAX_SHEET_BYTES, "bytes of sheets when unpacked")
    check_count(size - sheet_size, _MAX_OTHER_BYTES, "bytes of texts and styles when unpacked")
    require(
        size <= max(_HARMLESS_BYTES, _MAX_PACKING * sum(part.compress_size for part in parts)),
        f"it unpacks to over {_MAX_PACKING} times its size, which is the limit; save it as CSV",
    )
    cells = 0
    for part in parts:
        for text in _pieces(archive, part):
            require(b"<!ENTITY" not in text, "it declares XML entities; save it again")
            cells += text.count(b"<c ") if _is_sheet(part) else 0
            check_count(cells, MAX_ROWS + 2 * _MAX_SHEET_ROWS, "cells")
    is_calculated = _is_calculated(archive)
    sheets = {}
    for part in filter(_is_sheet, parts):
        sheet = sheets[PurePosixPath(part.filename).name] = SheetSurvey(is_calculated)
        for text in _pieces(archive, part):
            _survey_piece(text, sheet)
    return {title: sheets[file] for title, file in _titles(archive) if file in sheets}


def _is_sheet(part: zipfile.ZipInfo) -> bool:
    return "worksheets/" in part.filename


def _is_calculated(archive: zipfile.ZipFile) -> bool:
    """Return whether a spreadsheet has worked out the formulas.

    A library that cannot calculate asks the spreadsheet to, or says nothing of calculation.
    """
    settings = ElementTree.fromstring(archive.read("xl/workbook.xml")).find(".//{*}calcPr")
    if settings is None or settings.get("fullCalcOnLoad") in ("1", "true"):
        return False
    return {settings.get("calcCompleted"), settings.get("calcOnSave")}.isdisjoint({"0", "false"})


def _pieces(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> Iterator[bytes]:
    """Yield a part's bytes in pieces, cut between rows where there are any."""
    with archive.open(part) as file:
        rest = b""
        while block := file.read(_BLOCK_BYTES):
            text = rest + block
            end = text.rfind(b"row>") + len(b"row>") if b"row>" in block else len(text) - _TAG_BYTES
            yield text[:end]
            rest = text[end:]
        yield rest


def _survey_piece(text: bytes, sheet: SheetSurvey) -> None:
    sheet.rows = max(sheet.rows, *map(int, _ROW.findall(text)), 0)
    for letters, row in _FAR_CELL.findall(text):
        sheet.rows = max(sheet.rows, int(row))
        sheet.columns = max(sheet.columns, _column_number(letters))
    if b'"e"' not in text and not (b"f" in text and _HAS_ODD_CELL.search(text)):
        return
    for attributes, content in _CELL.findall(text):
        result = _RESULT.search(content)
        is_formula = bool(_HAS_ODD_CELL.search(content))
        if b't="e"' in attributes and result:
            shown = result[1].decode(errors="replace")
        elif is_formula and _lacks_result(attributes, content, sheet.is_calculated):
            shown = UNCALCULATED
        else:
            sheet.has_results |= is_formula
            continue
        place = _PLACE.search(attributes)
        require(place, "a cell has an error or a formula with no saved result; correct it")
        assert place
        sheet.odd.setdefault(int(place[2]), {})[_column_number(place[1])] = shown


def _lacks_result(attributes: bytes, content: bytes, is_calculated: bool) -> bool:
    """Return whether a formula has no saved result.

    Libraries write 0, an empty text or nothing in place of a result that they do not know.
    """
    if result := _RESULT.search(content):
        return not is_calculated and bool(_ZERO.fullmatch(result[1]))
    is_empty_text = b't="str"' in attributes and _HAS_RESULT.search(content)
    return not (is_calculated and is_empty_text)


def _column_number(letters: bytes) -> int:
    from_last = letters[::-1][:_MOST_COLUMN_LETTERS]
    return sum((letter - ord("A") + 1) * _LETTERS**place for place, letter in enumerate(from_last))


def _titles(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    """Yield each sheet's title and the name of its file."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    files = {link.get("Id"): PurePosixPath(link.get("Target", "")).name for link in links}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        yield sheet.get("name", ""), files[link]


def read_workbook(path: Path, options: ReadOptions) -> Table:
    from python_calamine import CalamineWorkbook

    options.refuse("a workbook", "encoding")
    with as_damage(_DAMAGED), zipfile.ZipFile(path) as archive:
        surveys = _survey(archive)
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
        found = list(map(opened, named))
        problem = f"it has no sheet {brief(wanted)}"
    else:
        found = [
            sheet
            for sheet in map(opened, titles)
            if len(titles) == 1 or _has_numbers(sheet) or any(_uncalculated(surveys[sheet.name]))
        ]
        require(found, "no sheet has numbers")
        titles = [sheet.name for sheet in found]
        problem = "several sheets have numbers"
    choices = ", ".join(map(brief, titles[:MOST_CHOICES]))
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
    margin = [""] * sheet.start[1]
    as_text_until = sheet.start[0] + _ROWS_AS_TEXT
    for number, row in enumerate(sheet.iter_rows(), 1):
        row = margin + row
        for column, error in surveyed.odd.get(number, {}).items():
            row[column - 1 : column] = [error]
        if number <= as_text_until or decimal == "comma" or not _PLAIN.issuperset(map(type, row)):
            row = [cell_text(value, decimal) for value in row]
        yield number, row
