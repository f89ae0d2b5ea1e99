"""How a result describes itself, once, for the terminal, notebooks and pages.

Every string here is plain text. It is escaped where it is rendered.
"""

import html
import math
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

# Larger numbers and ratios are easier to read with a power of ten.
_LARGEST_PLAIN_NUMBER = 1e9
_LARGEST_PLAIN_RATIO = 1e6
_SURE_DIGITS = 14  # a float's later digits may be the rounding of a few operations
_ROUNDING = 1e-14  # of a value, which is what those digits leave out
_LARGEST_DENOMINATOR = 100  # a reader gains nothing from a finer fraction
_REMEMBERED_FORMS = 4096  # `simplify` asks for the same values again and again
# A longer list of weights is cut to its first few and its last.
_MOST_WEIGHTS = 8
_LEADING_WEIGHTS = 3


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""


class Alert(str):
    """A sentence that must not be missed."""


Block = str | Table


class Displayable:
    def summary(self) -> list[Block]:
        raise NotImplementedError

    def __str__(self) -> str:
        return as_text(self.summary())

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {as_text(self.summary()[:1])}>"

    def _repr_html_(self) -> str:
        return as_html(self.summary())


def number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return "–"
    if 10 ** (digits - 1) <= value < _LARGEST_PLAIN_NUMBER:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


@lru_cache(maxsize=_REMEMBERED_FORMS)
def short_form(value: float) -> str:
    """Return the shorter of a fraction and a decimal, either within rounding of `value`."""
    mantissa, _, exponent = f"{value:.{_SURE_DIGITS}g}".partition("e")
    decimal = f"{mantissa}e{int(exponent)}" if exponent else mantissa
    fraction = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
    if abs(fraction - value) <= _ROUNDING * value and len(str(fraction)) < len(decimal):
        return str(fraction)
    return decimal


def ratio_text(ratio: float | None, decimals: int = 4) -> str:
    if ratio is None or math.isinf(ratio):
        return "starved"
    return f"{ratio:.{decimals}f}" if ratio < _LARGEST_PLAIN_RATIO else f"{ratio:.{decimals}e}"


def size_text(agents: int, items: int) -> str:
    return f"{counted(agents, 'agent')} × {counted(items, 'item')}"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def weights_text(weights: Iterable[float]) -> str:
    texts = [f"{weight:g}" for weight in weights]
    if len(texts) > _MOST_WEIGHTS:
        texts = [*texts[:_LEADING_WEIGHTS], "…", texts[-1]]
    return ",".join(texts)


def finite_or_none(value: float | None) -> float | None:
    """Return None in place of an infinity, which JSON lacks."""
    return float(value) if value is not None and math.isfinite(value) else None


def listing(names: Sequence[str], most: int = 6) -> str:
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most:,} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def printable(text: str) -> str:
    """Return `text` with control characters spelled out, so that it cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def as_text(blocks: Iterable[Block]) -> str:
    lines = map(_block_text, blocks)
    return "\n".join(lines).replace("\n\n\n", "\n\n").strip("\n")


def as_html(blocks: Iterable[Block]) -> str:
    return "\n".join(map(_block_html, blocks))


def as_markdown(table: Table) -> str:
    rows = [table.header, ["---"] * len(table.header), *table.rows]
    return "".join(
        f"| {' | '.join(cell.replace('|', '&#124;') for cell in row)} |\n" for row in rows
    )


def _block_text(block: Block) -> str:
    if isinstance(block, Table):
        return f"\n{_table_text(block)}\n"
    return f"!! {printable(block)}" if isinstance(block, Alert) else printable(block)


def _table_text(table: Table) -> str:
    rows = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    lines = [
        "  ".join(c + " " * (w - _width(c)) for c, w in zip(row, widths, strict=True)).rstrip()
        for row in rows
    ]
    return "\n".join([printable(table.title), *lines]).lstrip("\n")


def _width(text: str) -> int:
    """Return the columns that a text takes in a terminal, where a wide character takes two."""
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def _block_html(block: Block) -> str:
    def tag(name: str, text: str) -> str:
        return f"<{name}>{html.escape(printable(text))}</{name}>"

    if isinstance(block, Alert):
        return f'<p role="alert">{tag("strong", block)}</p>'
    if isinstance(block, str):
        return tag("p", block)
    header = "".join(tag("th", cell) for cell in block.header)
    rows = "".join(f"<tr>{''.join(tag('td', cell) for cell in row)}</tr>" for row in block.rows)
    return f"<table>{tag('caption', block.title)}<tr>{header}</tr>{rows}</table>"
