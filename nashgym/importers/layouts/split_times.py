"""A time that is spread over two columns. By one of them alone, items would merge or swap."""

from typing import Literal

import numpy as np

from nashgym.core.arrays import Ints
from nashgym.core.errors import InputError
from nashgym.importers.cells.dates import LEAST_TIMESTAMP, is_moment, split_moment
from nashgym.importers.cells.roles import Role, role_of
from nashgym.importers.cells.text import number
from nashgym.importers.layouts.times import joint_ranks
from nashgym.importers.table import Column


def kind_of_time(column: Column) -> Literal["date", "clock", "whole"] | None:
    """By the first cells. A workbook stores a date as its midnight."""
    cells = column.first_cells(100)
    if (number(cells[0], "point") or 0) >= LEAST_TIMESTAMP:
        return "whole"
    moment = split_moment(cells[0]) if is_moment(cells[0]) else None
    if moment is None:
        return None
    if not moment.date:
        return "clock"
    return "whole" if any(m and m.clock for m in map(split_moment, cells)) else "date"


def refuse_half_a_time(time: Column, ranks: Ints, unused: list[Column], ties_merge: bool) -> None:
    """Raise if an unused column may be the rest of `time`, whose `ranks` order the rows."""
    kind = kind_of_time(time)
    may_swap = kind != "date" and bool((np.diff(ranks) < 0).any())
    if kind == "whole" or not (may_swap or ties_merge):
        return
    for other in unused:
        is_named = role_of(other.heading) in (Role.TIME, Role.PERIOD)
        if not (is_named or kind_of_time(other) in ("date", "clock")):
            continue
        cells, codes = other.coded()
        if (may_swap and len(cells) > 1) or (
            ties_merge and joint_ranks(ranks, codes).max() > ranks.max()
        ):
            both = (time, other) if kind == "date" else (other, time)
            raise InputError(
                f"{other.label} may be part of the time; give --time-column "
                f"{both[0].reference},{both[1].reference}, or --time-column {time.reference}"
            )
