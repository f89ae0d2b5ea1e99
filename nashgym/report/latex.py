"""A replay as a LaTeX table."""

import math
from typing import Any

from nashgym.importers.latex_export import latex_text, to_latex
from nashgym.report.view import as_replay
from nashgym.results.floor import floor_text


def latex_table(
    source: Any, *, shares: bool = True, optimum: bool = True, ratio: bool = True
) -> str:
    """A `tabular` of an instance's values, which needs no package.

    Args:
        source: a replay, an attack, or an instance that `attack` saved.
        shares, optimum: add the allocator's shares, or the optimum's, and their utilities.
        ratio: add the ratio, rounded down.
    """
    replay, allocations, footer = as_replay(source), {}, ""
    if shares:
        allocations["Allocator's shares"] = replay.shares
    if optimum:
        allocations["Optimum's shares"] = replay.hindsight.shares
    if ratio:
        footer = f"The {latex_text(replay.objective)} ratio of {latex_text(replay.allocator)} is "
        if math.isinf(replay.ratio):
            footer += "unbounded"
        elif replay.estimate or replay.ratio > 1e9:
            footer += f"about {replay.ratio:.3g}"
        else:
            footer += f"at least ${floor_text(replay.ratio)}$"
    return to_latex(replay.instance, allocations, footer)
