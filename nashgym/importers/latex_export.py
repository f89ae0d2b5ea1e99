"""An instance as a LaTeX table that needs no package."""

import unicodedata

from nashgym.core.display import short_form
from nashgym.core.instance import Instance
from nashgym.importers.csv_export import predictions_matter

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


def to_latex(instance: Instance) -> str:
    """A `tabular` with a row an item, to `\\input` into a paper."""
    header = [
        "Item",
        *(latex_text(instance.agent_label(agent)) for agent in range(instance.agents)),
    ]
    rows = [[f"{item + 1}", *map(_cell, row)] for item, row in enumerate(instance.values.tolist())]
    if (instance.supplies != 1).any():
        header.append("Supply")
        for row, supply in zip(rows, instance.supplies.tolist(), strict=True):
            row.append(_cell(supply))
    if not instance.has_equal_weights:
        rows.append(["Weight", *map(_cell, instance.weights.tolist())])
    if instance.predictions is not None and predictions_matter(instance):
        rows.append(["Prediction", *map(_cell, instance.predictions.tolist())])
    head, *body = (" & ".join(row) + r" \\" for row in (header, *rows))
    columns = "r|" + "c" * (len(header) - 1)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", head, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, "\\end{tabular}\n"])


def _cell(value: float) -> str:
    mantissa, _, exponent = short_form(value).partition("e")
    if not exponent:
        return f"${mantissa}$"
    factor = "" if mantissa == "1" else rf"{mantissa} \cdot "
    return f"${factor}10^{{{exponent}}}$"
