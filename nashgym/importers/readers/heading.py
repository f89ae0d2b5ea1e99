"""Where a table starts among a file's first rows, and whether it has a header."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from nashgym.core.errors import InputError, brief
from nashgym.importers.cells.dates import is_moment
from nashgym.importers.cells.roles import role_of, shows_export
from nashgym.importers.cells.text import is_missing, is_number, number, stands_for_number

Cells = list[str]
Row = tuple[int, Cells]  # its number in the file, from 1, and its cells

# The first columns are enough to judge a row by.
_JUDGED = 200
_PROSE = {"and", "by", "for", "in", "of", "per", "the", "with"}

_TALLEST_PIVOT_HEADER = 5  # four levels of columns, and the names of the index
_CELLS_BELOW = 5  # enough to see whether a word stands over numbers
_SHOWN_WIDTH = 30  # of a row, in an error
# A first row of whole numbers may be ids, if they are this large and tower over the cells below.
_LEAST_ID = 100
_ID_LEAD = 10
_LEAST_CELLS_BELOW = 6  # fewer look like that by chance too often


def extent(cells: Sequence[str]) -> int:
    """Return how many cells there are, without the empty ones at the end."""
    count = len(cells)
    while count and not str(cells[count - 1]).strip():
        count -= 1
    return count


class TallHeader(NamedTuple):
    """A header of several rows, as one. Its first `indices` columns are an index."""

    source: str
    height: int
    row: Row
    indices: int = 0


def tall_header(rows: Sequence[Row]) -> TallHeader | None:
    return _survey_header(rows) or _pivot_header(rows) or _header_over_unnamed_index(rows)


def _survey_header(rows: Sequence[Row]) -> TallHeader | None:
    """Return a survey's header, if it is tall.

    Below its names, Qualtrics has the questions and its own ids, and SurveyMonkey the parts.
    """
    number, names = rows[0]
    own = next((k for k, name in enumerate(names[:_JUDGED]) if shows_export(name)), None)
    if own is None:
        return None
    height = 1
    for _, cells in rows[1:3]:
        below = "".join(cells[own : own + 1]).strip()
        if height == 1 and not below and all(map(_is_word, _filled(cells))):
            pairs = itertools.zip_longest(names, cells, fillvalue="")
            names = [f"{question} {part}".strip() for question, part in pairs]
        elif not (shows_export(below) or below.startswith('{"ImportId"')):
            break
        height += 1
    return TallHeader("a survey", height, (number, names)) if height > 1 else None


def _pivot_header(rows: Sequence[Row]) -> TallHeader | None:
    """Return a pivot table's header, if there is one.

    Below the levels of its columns, pandas writes a row with only the names of the index.
    """
    for count in range(3, min(len(rows), _TALLEST_PIVOT_HEADER + 1)):
        upper, names, index, first = (cells for _, cells in rows[count - 3 : count + 1])
        labels = extent(index)
        is_wide = extent(names) >= extent(first) > extent(index)
        is_named = all(map(_is_word, index[:labels])) and all(map(str.strip, names[labels:][:1]))
        if is_wide and is_named and extent(upper) > labels and not _has_number(upper):
            has_header_above = not _has_number(names) or not upper[0].strip()
            if not (has_header_above and _has_number(first[labels:])):
                return None
            row = rows[count - 2][0], index[:labels] + names[labels:]
            return TallHeader("a pivot table", count, row, labels)
    return None


def _header_over_unnamed_index(rows: Sequence[Row]) -> TallHeader | None:
    """Return the header of a pivot table whose index has no names, if there is one.

    Their row is then absent from pandas' CSV, and empty in its sheet.
    """
    if len(rows) < 3:
        return None
    (_, upper), (number, names), (first_number, first) = rows[:3]
    labels = next(index for index, cell in enumerate(upper) if cell.strip())
    are_names = extent(names) > labels and all(map(_is_word, names[labels : extent(names)]))
    if not labels or _has_number(upper) or not are_names or not _has_number(first[labels:]):
        return None
    # A title or a group's name, typed above some of the columns, is neither repeated nor set off.
    repeats = len(set(upper[labels:])) < len(upper[labels:]) and all(upper[labels:])
    is_set_off = (number, first_number) == (2, 4)
    if not (repeats or is_set_off):
        return None
    corner = extent(names[:labels])
    if corner and not any(map(_is_word, first[:labels])) and not role_of(names[corner - 1]):
        raise InputError(
            f"row {number}, column {corner}: {brief(names[corner - 1])} may stand above the index "
            "of a pivot table. If it does, clear that cell; if it is an agent, remove the row above"
        )
    return None if corner and not repeats else TallHeader("a pivot table", 2, (number, names))


def lacks_corner(rows: Sequence[Row], is_quoted: bool) -> bool:
    """Return whether the header has no cell above the rows' names, as in R's `write.table`."""
    header = rows[0][1]
    body = [cells for _, cells in rows[1:]]
    if not body or any(len(cells) != len(header) + 1 for cells in body):
        return False
    names = [cells[0].strip() for cells in body]
    are_names = is_counting(names, 1) or not any(map(stands_for_number, names))
    is_header = is_quoted or (are_names and not _has_number(header) and not is_prose(header))
    return is_header and len(set(names)) == len(names) and any(cells[-1].strip() for cells in body)


def count_titles(rows: Sequence[Row], spaced: bool) -> int:
    """Return how many of the first rows are above the table.

    If `spaced`, a title is split into words.
    """
    lines = [[" ".join(cells)] if spaced and is_prose(cells) else cells for _, cells in rows]
    widths = Counter(extent(cells) for cells in reversed(lines) if _has_number(cells))
    width = widths.most_common(1)[0][0] if widths else 0
    for index, (cells, following) in enumerate(itertools.pairwise(lines)):
        fits = extent(cells) == width if spaced else extent(cells) >= width
        is_header = fits and len(_filled(cells)) > 1 and not _has_number(cells)
        if is_header and not _names_groups(cells, following):
            if all(_is_above(earlier, cells, spaced) for earlier in lines[:index]):
                return index
        elif not _is_word(_filled(cells)[0]):
            break
    if max(widths, default=0) < 2:
        return 0
    return sum(1 for _ in itertools.takewhile(_is_lone_text, lines[:-1]))


def has_header(rows: Sequence[Row], spaced: bool) -> bool:
    """Return whether the first of `rows` names the columns.

    Raises if it could be read either way.
    """
    row = rows[0][0]
    first = [cell.strip() for cell in rows[0][1][:_JUDGED]]
    below = [
        [cells[index].strip() for _, cells in rows[1:] if index < len(cells)]
        for index in range(len(first))
    ]
    numeric = [index for index, cell in enumerate(first) if is_number(cell)]
    words = [index for index, cell in enumerate(first) if _is_word(cell)]
    if not numeric:
        return bool(words) or not any(map(is_missing, first))
    over_data = [
        index
        for index in words
        if any(is_number(cell) or is_moment(cell) for cell in below[index][:_CELLS_BELOW])
    ]
    if words and all(role_of(first[i]) and first[i] not in below[i] for i in words):
        return True
    names = [first[index] for index in numeric]
    if not first[0] and numeric[0] == 1 and _is_index(below[0], names):
        return True
    doubt = None
    if over_data:
        index = over_data[0]
        doubt = f"row {row}, column {index + 1}: {brief(first[index])} is not a number; correct it"
    elif _may_be_names(names, [cell for index in numeric for cell in below[index]], spaced):
        shown = brief(" ".join(names), _SHOWN_WIDTH)
        doubt = f"row {row} ({shown}) could be values: give --header no"
    if doubt:
        raise InputError(f"{doubt}, or give --header yes if that row names the columns")
    return False


def is_prose(words: Cells) -> bool:
    """Return whether the words are a phrase.

    Between spaces, a title can have as many words as the table has columns.
    """
    return not _PROSE.isdisjoint(words) and not _has_number(words)


def is_counting(cells: Sequence[str], start: int) -> bool:
    return all(cell == str(count) for count, cell in enumerate(cells, start))


def _filled(cells: Cells) -> Cells:
    return list(itertools.islice(filter(str.strip, cells), _JUDGED))


def _has_number(cells: Cells) -> bool:
    return any(map(is_number, _filled(cells)))


def _is_word(cell: str) -> bool:
    return bool(cell.strip()) and not (is_number(cell) or is_missing(cell) or is_moment(cell))


def _is_lone_text(cells: Cells) -> bool:
    filled = _filled(cells)
    return len(filled) == 1 and _is_word(filled[0]) and not stands_for_number(filled[0])


def _is_above(cells: Cells, header: Cells, spaced: bool) -> bool:
    narrower = extent(cells) < extent(header) or (spaced and extent(cells) > extent(header))
    return narrower or _is_lone_text(cells) or _names_groups(cells, header)


def _names_groups(cells: Cells, header: Cells) -> bool:
    """Return whether this is the upper row of a two-row header, with gaps under merged cells."""
    has_gaps = not all(map(str.strip, cells[1 : extent(cells)]))
    return has_gaps and not _has_number(cells) and all(map(_is_word, header[1 : extent(cells)]))


def _is_index(first_column: Cells, names: Cells) -> bool:
    """Return whether an empty corner is above an index, as from pandas or R, and no lost value."""
    if not any(first_column):
        return False
    is_labels = not any(map(stands_for_number, first_column))
    is_count = len(first_column) > 1 and is_counting(first_column, 0)
    return is_labels or is_count or (len(names) > 1 and is_counting(names, 0))


def _may_be_names(first: Cells, below: Cells, spaced: bool) -> bool:
    """Return whether a row of numbers looks like pandas' 0,1,2, like years, or like ids."""
    if len(first) < 2 or not below or not all(re.fullmatch(r"\d{1,18}", cell) for cell in first):
        return False
    numbers = [int(cell) for cell in first]
    starts_like_names = numbers[0] > _LEAST_ID or (numbers[0] == 0 and not spaced)
    if starts_like_names and is_counting(first, numbers[0]):
        return True
    rising = all(left < right for left, right in itertools.pairwise(numbers))
    fractions = all("." in cell or "," in cell for cell in below)
    dwarfed = numbers[0] >= _LEAST_ID and all(
        _ID_LEAD * (number(cell, "point") or 0) <= numbers[0] for cell in below
    )
    return rising and len(below) >= _LEAST_CELLS_BELOW and (fractions or dwarfed)
