"""A replay as a LaTeX table."""

import math
import textwrap
from typing import Any

import numpy as np

from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.arrays import Floats
from nashgym.core.instance import Origin, is_told_totals, origin_of
from nashgym.exporters.latex_table import latex_text, to_latex
from nashgym.numeric.meter import UnprovedError
from nashgym.objectives.fairness import Fairness
from nashgym.proofs.exact_play import QUICK_EFFORT
from nashgym.report.view import as_replay
from nashgym.results.floor import floor_text
from nashgym.results.narration import part_text
from nashgym.results.replay import Replay
from nashgym.results.verification import Verification
from nashgym.studies.evaluation import make_verification, source_of

# A larger ratio is written with a power of ten, which is rounded to the nearest.
_LARGEST_PLAIN = 1e9
_DECIMALS = 4  # of a ratio, unless a slight breach needs more
_LINE_LENGTH = 56  # characters; a cell does not wrap, and a longer one would stretch a small table


def latex_table(
    source: Any, *, shares: bool = True, optimum: bool = True, ratio: bool = True
) -> str:
    """Return a `tabular` of an instance's values, which needs no package.

    The shares and the ratio are those of exact play. The ratio is "at least" a number only if
    `verify` passes it, and "about" one otherwise. A fairness property has no optimum. Its table
    says under the ratio who is wronged and by how much, or that the property holds.

    Args:
        source: a replay, an attack, or an instance that `attack` saved.
        shares, optimum: add the allocator's shares, or the optimum's, and their utilities.
        ratio: add the ratio.
    """
    replay = as_replay(source)
    check = _verification(replay) if shares or ratio else None
    exact = _exact_shares_if_other(check)
    allocations = {}
    if shares:
        allocations["Allocator's shares"] = replay.shares if exact is None else exact
    if optimum and replay.finding is None:
        allocations["Optimum's shares"] = replay.hindsight.shares
    footer = []
    if ratio:
        remarks = [*_premises(replay, check), *_finding(replay, exact)]
        footer = [_footer(replay, check), *map(latex_text, remarks)]
    return to_latex(replay.instance, allocations, "\n".join(footer))


def _exact_shares_if_other(check: Verification | None) -> Floats | None:
    """Return the shares of exact play, if it splits some item otherwise than floats do."""
    if check is None or check.disagreement is None:
        return None
    return np.array(check.proof.proven.play.shares, dtype=float)


def _verification(replay: Replay) -> Verification | None:
    """Return None if there is nothing to prove, no code to prove it of, or too little time."""
    source = source_of(replay)
    if replay.estimate or source is None:
        return None
    named = None if _names_own_constraint(replay) else origin_of(replay.instance).constraint
    constraint = CONSTRAINTS.make(named or "free")
    try:
        return make_verification(
            instance=replay.instance,
            rule=source.rule,
            constraint=constraint,
            objective=source.objective,
            claim=Origin(seed=source.seed),
            effort=QUICK_EFFORT,
        )
    except UnprovedError:
        return None


def _names_own_constraint(replay: Replay) -> bool:
    """A user's constraint is not imported from a file, so legality under it is not checked."""
    named = origin_of(replay.instance).constraint
    return bool(named and not CONSTRAINTS.is_built_in(named))


def _premises(replay: Replay, check: Verification | None) -> list[str]:
    """Return the lines that say on which predictions the ratio rests."""
    lines = []
    if is_told_totals(replay.instance):
        lines.append("with exact predictions")
    if wrong := replay.wrong_predictions:
        lines.append(f"with wrong predictions: {wrong}")
    if check and check.announced and not _names_own_constraint(replay):
        told = "the true totals" if replay.instance.has_exact_predictions else "these predictions"
        lines.append(f"if it is told {told}, which {check.constraint} does not announce")
    return lines


def _finding(replay: Replay, exact_shares: Floats | None) -> list[str]:
    """Return the lines that tell how the play in the table stands to a fairness property."""
    finding = replay.finding
    source = source_of(replay)
    if exact_shares is not None and source and isinstance(source.objective, Fairness):
        finding = source.objective.finding(replay.instance, exact_shares)
    return textwrap.wrap(finding.sentence, _LINE_LENGTH, break_on_hyphens=False) if finding else []


def _footer(replay: Replay, check: Verification | None) -> str:
    subject = f"The {latex_text(replay.objective)} ratio of {latex_text(replay.full_spec)} is"
    ratio = check.ratio if check else replay.ratio
    # The table prints decimals, so the proof must hold of those too.
    is_proved = check and check.passed and check.exact_play and check.holds_as_written
    if (check and check.proof.proven.why_float_ratio) or _names_own_constraint(replay):
        is_proved = False
    remark = ""
    if not is_proved:
        remark = _estimate_remark(replay) if replay.estimate else " (not verified)"
    if math.isinf(ratio):
        return f"{subject} unbounded{remark}"
    if ratio > _LARGEST_PLAIN:
        return f"{subject} about {ratio:.3g}{remark}"
    decimals = _DECIMALS
    if replay.finding and ratio > 1:  # two digits of its excess, so that a breach shows as one
        decimals = max(decimals, 1 - math.floor(math.log10(ratio - 1)))
    if is_proved:
        return f"{subject} at least ${floor_text(ratio, decimals)}$"
    return f"{subject} about ${ratio:.{decimals}f}${remark}"


def _estimate_remark(replay: Replay) -> str:
    if replay.starved_fraction is None:
        return " (an estimate)"
    left_out = f", without the {part_text(replay.starved_fraction)} that starve an agent"
    return latex_text(
        f" (an estimate from single runs{left_out if replay.starved_fraction else ''})"
    )
