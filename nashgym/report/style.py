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
from nashgym.disk.atomic import PathLike, write_atomically

# Okabe and Ito's palette, which colour-blind readers can tell apart. Markers differ too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
_MARKERS = "os^Dv<>PX*hp"
ZERO_COLOUR = "#e4e4e4"
BRIGHT = 0.6  # above this part of viridis, black text reads better than white
TITLE_WIDTH = 100  # the characters that fit across a wide figure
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
# An axis of ratios reaches at least this far, and its top is raised to a power to leave a margin.
_LOWEST_TOP = 1.1
_TOP_MARGIN = 1.05
# The ticks in each decade, which must be fewer the more that an axis spans.
_FINE_TICKS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 7)
_COARSE_TICKS = (1, 2, 5)
_FINE_SPAN = 8
_COARSE_SPAN = 1e3
# Marks of unbounded ratios take turns on a few rows above the frame, in units of its height.
_MARK_ROWS = 3
_FIRST_MARK_ROW = 1.04
_MARK_ROW_GAP = 0.02
_MARK_CAPTION_ROW = 1.05
_DOTS_AN_INCH = 150  # sharp on a screen, and still a small file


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
    height = _FIRST_MARK_ROW + _MARK_ROW_GAP * (row % _MARK_ROWS)
    axes.plot(places, [height] * len(places), "^", color=colour, **outside)
    if not any(text.get_text() == "unbounded" for text in axes.texts):
        axes.text(
            0,
            _MARK_CAPTION_ROW,
            "unbounded",
            transform=axes.transAxes,
            ha="right",
            va="center",
            size=8,
        )


def tidy(axes: Axes, **settings: Any) -> None:
    axes.set(**settings)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25, linewidth=0.5)
    axes.set_axisbelow(True)


def ratio_scale_from_1(axes: Axes) -> None:
    _, top = axes.get_ylim()
    top = min(max(top, _LOWEST_TOP), _HIGHEST)
    axes.set_ylim(1, top**_TOP_MARGIN)
    ratio_scale(axes)


def ratio_scale(axes: Axes) -> None:
    """Make a log axis with plain numbers on it."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    steps: Sequence[float]
    if high < _FINE_SPAN * low:
        steps = _FINE_TICKS
    elif high < _COARSE_SPAN * low:
        steps = _COARSE_TICKS
    else:
        steps = (1,)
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
        figure.savefig(buffer, format=kind, dpi=_DOTS_AN_INCH)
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
