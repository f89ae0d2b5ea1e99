"""An episode so far, as text or as a picture."""

from typing import Protocol

import numpy as np

from nashgym.core.arrays import Floats, log_range
from nashgym.core.display import Table, as_text
from nashgym.core.errors import brief, require
from nashgym.game.episodes import Episodes

RENDER_MODES = ("ansi", "rgb_array")

RENDER_FPS = 2  # slow enough to follow the items
_INCHES = (6.4, 4)  # 640 × 400 pixels, which video encoders take unscaled
_DPI = 100


class Shown(Protocol):
    """An env of either player has these."""

    @property
    def title(self) -> str: ...

    @property
    def episodes(self) -> Episodes: ...


def checked_mode(mode: str | None) -> str | None:
    require(
        mode is None or mode in RENDER_MODES,
        f"render_mode is {' or '.join(RENDER_MODES)}, not {brief(mode)}",
    )
    return mode


def render(mode: str | None, envs: Shown, member: int) -> str | np.ndarray | None:
    if mode is None:
        return None
    if mode == "ansi":
        return _text(envs.title, envs.episodes, member)
    return _picture(envs.episodes, member)


def _text(title: str, episodes: Episodes, member: int) -> str:
    game = episodes.game
    values = episodes.values[member]
    shares = episodes.shares[member]
    rows = [
        [f"{item + 1}", *map("{:.3g} ({:.0%})".format, values[item], shares[item])]
        for item in range(episodes.played)
    ]
    rows.append(["utility", *map("{:.3g}".format, episodes.utilities[member])])
    header = ["item", *(f"agent {agent + 1}" for agent in range(game.agents))]
    return as_text([f"{title}: value (share)", Table(header, rows)])


def _picture(episodes: Episodes, member: int) -> np.ndarray:
    from matplotlib.backends.backend_agg import FigureCanvasAgg  # slow to import
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    game = episodes.game
    values = episodes.values[member]
    figure = Figure(figsize=_INCHES, dpi=_DPI, layout="constrained")
    figure.suptitle(
        f"{episodes.played} of {game.items} items played; grey is zero or still to come"
    )
    logs: Floats = np.log10(np.where(values > 0, values, np.nan))
    shares = np.where(episodes.shares[member] > 0, episodes.shares[member], np.nan)
    panels = [
        ("log₁₀ value", logs, log_range(values), "viridis"),
        ("share", shares, (0, 1), "Blues"),
    ]
    extent = (0.5, game.agents + 0.5, game.items + 0.5, 0.5)
    for axes, panel in zip(figure.subplots(1, 2), panels, strict=True):
        title, table, (low, high), colours = panel
        image = axes.imshow(table, colours, vmin=low, vmax=high, aspect="auto", extent=extent)
        axes.set(title=title, xlabel="agent", ylabel="item", facecolor="0.8")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        figure.colorbar(image, extend="min" if (table < low).any() else "neither")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()
