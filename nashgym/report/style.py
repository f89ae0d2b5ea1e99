"""What all figures share. They are made without pyplot, so they leave no global state."""

import io
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from nashgym.core.display import printable
from nashgym.core.errors import require
from nashgym.storage.atomic import PathLike, write_atomically

# Okabe and Ito's palette, which colour-blind readers can tell apart. Markers differ too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
_MARKERS = "os^Dv<>PX*hp"
ZERO_COLOUR = "#e4e4e4"
BOUND_LINES: dict[str, dict[str, Any]] = {
    "guarantee": {"linestyle": "--", "marker": "_"},
    "conjecture": {"linestyle": ":", "marker": "_"},
}
FLOOR_LINE: dict[str, Any] = {
    "color": "#888888",
    "linewidth": 3,
    "marker": "|",
    "label": "floor under every allocator",
}

# A longer label would crowd out its figure.
_LONGEST_LINE = 48
_MOST_LINES = 6
_HIGHEST = 1e200  # above this, an axis's ticks overflow


class NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        return figure_bytes(self, "png")


def new_figure(width: float, height: float) -> Figure:
    return NotebookFigure(figsize=(width, height), layout="constrained")


def series(index: int) -> dict[str, Any]:
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 4.5,
    }


def label(text: str, width: int = _LONGEST_LINE) -> str:
    """Wrap a user's text, so that Matplotlib neither reads it as mathematics nor hides it."""
    lines = textwrap.wrap(printable(text), width, break_on_hyphens=False, max_lines=_MOST_LINES)
    text = "\n".join(lines)
    return (f" {text}" if text.startswith("_") else text).replace("$", r"\$")


def mark_unbounded(axes: Axes, places: Sequence[float], colour: str, row: int = 0) -> None:
    """Mark unbounded ratios above the frame, where no height can be read as a ratio."""
    if not len(places):
        return
    outside: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
    axes.plot(places, [1.04 + 0.02 * (row % 3)] * len(places), "^", color=colour, **outside)
    if not any(text.get_text() == "unbounded" for text in axes.texts):
        axes.text(0, 1.05, "unbounded", transform=axes.transAxes, ha="right", va="center", size=8)


def tidy(axes: Axes, **settings: Any) -> None:
    axes.set(**settings)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25, linewidth=0.5)
    axes.set_axisbelow(True)


def ratio_scale_from_1(axes: Axes) -> None:
    axes.set_ylim(1, min(max(axes.get_ylim()[1], 1.1), _HIGHEST) ** 1.05)
    ratio_scale(axes)


def ratio_scale(axes: Axes) -> None:
    """Make a log axis with plain numbers on it."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    steps = (
        (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 7)
        if high < 8 * low
        else (1, 2, 5)
        if high < 1e3 * low
        else (1,)
    )
    axes.yaxis.set_major_locator(LogLocator(subs=steps))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def count_scale(axes: Axes, counts: Sequence[float]) -> None:
    axes.set_xscale("log")
    axes.set_xticks(counts, [f"{count:g}" for count in counts])
    axes.set_xticks([], minor=True)


def figure_bytes(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        figure.savefig(buffer, format=kind, dpi=150)
    return buffer.getvalue()


def save_figure(figure: Figure, path: PathLike, *, overwrite: bool = False) -> Path:
    """Write a .png, .pdf or .svg file atomically.

    Args:
        figure: what a `plot_` function returned.
        path: its suffix chooses the format.
        overwrite: replace what is there already.
    """
    kind = Path(path).suffix.lower().removeprefix(".")
    require(
        kind in ("png", "pdf", "svg"), f"a figure is saved as .png, .pdf or .svg, not as {path}"
    )
    return write_atomically(path, figure_bytes(figure, kind), overwrite=overwrite)
