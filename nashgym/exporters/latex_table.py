"""An instance as a LaTeX table that needs no package."""

import unicodedata
from collections.abc import Callable, Mapping
from decimal import Decimal
from fractions import Fraction

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.core.display import short_form
from nashgym.core.instance import Instance
from nashgym.exporters.csv_table import predictions_matter

# Outside this range, a number is too long to read without a power of ten.
_LEAST_PLAIN = 1e-6
_PLAIN_LIMIT = 1e7
_LEAST_ROUNDED = 0.01  # three decimals still show two digits of it
# A fraction reads better than decimals only with few digits above and below its bar.
_MOST_NUMERATOR_DIGITS = 4
_LARGEST_DENOMINATOR = 100
_POWER_OF_TEN = 10**40  # every such denominator divides it, unless its decimals never end
_TIMES = r" \cdot "
_ESCAPES = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
# Letters that LaTeX can set without a font package.
_LATIN = set("ßÆæØøŒœŁł") | {
    chr(c) for c in range(0xC0, 0x100) if unicodedata.decomposition(chr(c))
}


def latex_text(text: str) -> str:
    def escaped(character: str) -> str:
        if " " <= character <= "~" or character in _LATIN:
            return _ESCAPES.get(character, character)
        return f"[U+{ord(character):04X}]"

    return "".join(map(escaped, text))


def to_latex(
    instance: Instance,
    allocations: Mapping[str, Floats] | None = None,
    footer: str = "",
) -> str:
    """Return a `tabular` with a row an item, to `\\input` into a paper.

    Each of `allocations` (items × agents, by its title) adds a block of shares and its utilities.
    Each line of `footer` is a row across the table.
    """
    agents = instance.agents
    allocations = allocations or {}
    extras = {}
    if not instance.has_equal_weights:
        extras["Weight"] = instance.weights
    if instance.predictions is not None and predictions_matter(instance):
        extras["Prediction"] = instance.predictions
    exact = _style(np.concatenate([instance.values.flat, instance.supplies, *extras.values()]))
    header = ["Item", *[latex_text(instance.agent_label(i)) for i in range(agents)]]
    rows = [[f"{item + 1}", *map(exact, row)] for item, row in enumerate(instance.values.tolist())]
    below = [[name, *map(exact, numbers.tolist())] for name, numbers in extras.items()]
    columns = "r|" + "c" * agents
    width = 1 + agents
    titles = ["", _across(agents, "Values")]
    if (instance.supplies != 1).any():
        header.append("Supply")
        columns += "c"
        width += 1
        titles.append("")
        for row, supply in zip(rows, instance.supplies.tolist(), strict=True):
            row.append(exact(supply))
    if allocations:
        gains = np.array([(shares * instance.worth).sum(axis=0) for shares in allocations.values()])
        below.append(["Utility", *[""] * (width - 1), *map(_rounded_style(gains), gains.flat)])
    for title, shares in allocations.items():
        header = header + header[1 : 1 + agents]
        columns = f"{columns}|{'c' * agents}"
        titles.append(_across(agents, title))
        for row, split in zip(rows, shares.tolist(), strict=True):
            row += [f"${share:.3f}$" if share else "$0$" for share in split]
    parts = [[titles, header] if allocations else [header], rows, below]
    parts.append([[_across(len(header), line)] for line in footer.splitlines()])
    blocks = ("".join(" & ".join(row) + " \\\\\n" for row in part) for part in parts if part)
    body = "".join(f"{block}\\hline\n" for block in blocks)
    return f"\\begin{{tabular}}{{{columns}}}\n\\hline\n{body}\\end{{tabular}}\n"


def _across(columns: int, text: str) -> str:
    return rf"\multicolumn{{{columns}}}{{c}}{{{text}}}"


def _style(numbers: Floats) -> Callable[[float], str]:
    """Return one way to write them all: decimals, unless one needs a fraction or a power of ten."""
    positive = np.unique(numbers[numbers > 0]).tolist()
    exact = [Fraction(short_form(number)) for number in positive]
    is_short = all(len(str(x.numerator).rstrip("0")) <= _MOST_NUMERATOR_DIGITS for x in exact)
    denominators = [x.denominator for x in exact if x.denominator <= _LARGEST_DENOMINATOR]
    if is_short and any(_POWER_OF_TEN % denominator for denominator in denominators):
        return _as_fraction
    return _as_decimal if positive[0] >= _LEAST_PLAIN and positive[-1] < _PLAIN_LIMIT else _as_power


def _rounded_style(numbers: Floats) -> Callable[[float], str]:
    if numbers.min(where=numbers > 0, initial=1) >= _LEAST_ROUNDED and numbers.max() < _PLAIN_LIMIT:
        return lambda number: f"${number:.3f}$"
    return lambda number: _as_power(float(f"{number:.3g}"))


def _digits(number: float) -> Decimal:
    return Decimal(f"{number:.14g}").normalize()


def _as_decimal(number: float) -> str:
    return f"${_digits(number):f}$"


def _as_power(number: float) -> str:
    mantissa, _, exponent = f"{_digits(number):e}".partition("e")
    return rf"${mantissa} \cdot 10^{{{int(exponent)}}}$" if number else "$0$"


def _as_fraction(number: float) -> str:
    exact = Fraction(short_form(number))
    if max(exact.numerator, exact.denominator) < _PLAIN_LIMIT:
        return f"${exact}$"
    _, digits, exponent = _digits(number).as_tuple()
    whole = "".join(map(str, digits))
    return f"${whole}{'/' if int(exponent) < 0 else _TIMES}10^{{{abs(int(exponent))}}}$"
