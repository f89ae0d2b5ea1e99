"""What a policy for every size has learned."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from nashgym.adversaries.learned.player import PolicyPlayer
from nashgym.adversaries.lookup import as_adversary
from nashgym.allocators.base import ALLOCATORS
from nashgym.core.errors import InputError
from nashgym.core.limits import MAX_GAME_VALUES
from nashgym.disk.atomic import PathLike
from nashgym.game.game import GameOptions, Match, make_match
from nashgym.report.style import (
    ZERO_COLOUR,
    count_scale,
    label,
    new_figure,
    ratio_scale,
    series,
    tidy,
)
from nashgym.results.growth import Growth
from nashgym.results.training import Training
from nashgym.usercode.rules import AllocatorLike, is_plain_data

_TIMES_LARGER = (2, 4, 8)  # than the largest game in training, to show whether it carries over
_FAINTEST = 1e-4  # of the largest value; a longer colour scale would flatten the rest
_TITLE_WIDTH = 40  # the characters that fit over one panel


def plot_policy(
    policy: Training | PathLike,
    allocator: AllocatorLike | None = None,
    search: Growth | None = None,
) -> Figure:
    """Draw a policy's instance at twice the agents that it trained on, and its ratio against N.

    Args:
        policy: what `train` returned or wrote with `sizes`, or "agent:NAME".
        allocator: the one to play against; by default the first that it trained against.
        search: a curve over the agents from `growth`, to draw beside it.
    """
    player = as_adversary(getattr(policy, "folder", policy))
    if not (isinstance(player, PolicyPlayer) and player.run_record.sizes):
        raise InputError(f"{player.name} is not a policy for every size; train one with --sizes")
    run = player.run_record
    rng = np.random.default_rng(0)
    first = run.allocators[0]
    allocator = allocator or (first if is_plain_data(first) else ALLOCATORS.stored(first))
    larger = [
        factor * run.agents
        for factor in _TIMES_LARGER
        if factor**2 * run.agents * run.items <= MAX_GAME_VALUES
    ]
    sizes: list[Any] = [*(run.sizes or []), *([agents, None] for agents in larger)]
    options = [GameOptions(agents=agents, items=items) for agents, items in sizes]
    matches: list[Match] = [make_match(allocator, *player.complete(each)) for each in options]
    episodes = [player.episode(match) for match in matches]
    ratios = [
        math.exp(match.log_ratios(episode[None], rng)[0])
        for match, episode in zip(matches, episodes, strict=True)
    ]
    agents = [match.game.agents for match in matches]
    shown = -len(larger) if larger else -1  # the first unseen size, or else the largest

    figure = new_figure(10, 4)
    left, right = figure.subplots(1, 2, width_ratios=[1.25, 1])
    values = np.ma.masked_equal(episodes[shown].T, 0)
    scale = LogNorm(max(values.min(), values.max() * _FAINTEST), values.max())
    colours = colormaps["viridis"].with_extremes(bad=ZERO_COLOUR)
    image = left.imshow(values, colours, scale, aspect="auto", interpolation="nearest")
    figure.colorbar(image, ax=left, label="value (grey is 0)", extend="min")
    title = f"Its instance with {agents[shown]} agents{', a size it never saw' if larger else ''}"
    left.set(title=title, xlabel="item", ylabel="agent")
    right.axvspan(min(agents), run.agents, color="0.92", label="sizes in training")
    right.plot(agents, ratios, **series(0), label="the policy, played once")
    if search is not None:
        found = [(point.agents, point.height) for point in search.found]
        right.plot(*zip(*found, strict=True), **series(1), label="search")
    tidy(
        right,
        title=f"Against {label(matches[0].allocator.spec, _TITLE_WIDTH)}",
        xlabel="agents",
        ylabel="ratio",
    )
    count_scale(right, sorted(set(agents)))
    ratio_scale(right)
    right.legend(frameon=False)
    return figure
