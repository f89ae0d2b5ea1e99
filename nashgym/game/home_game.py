"""A learned allocator is good for the game that it was trained in, so any other gets a warning."""

import functools
import logging
import math
from collections.abc import Iterable

import numpy as np

from nashgym.allocators.learned import NetworkRule
from nashgym.allocators.network_file import HomeGame, is_learnable
from nashgym.constraints.base import CONSTRAINTS, Constraint
from nashgym.constraints.totals import TotalsConstraint
from nashgym.core.arrays import Floats
from nashgym.core.display import Alert, weights_text
from nashgym.core.instance import EXACT, Instance, predictions_for
from nashgym.core.specs import is_same_spec
from nashgym.game.game import Game, Match
from nashgym.numeric.solvers.optimum import budgets_of
from nashgym.objectives.base import OBJECTIVES, Objective
from nashgym.usercode.rules import Rule

OUTSIDE = "This is outside that game, so it may do far worse here."

_PROBED_SCALES = (1e-30, 1e30)  # far outside any range of totals that predictions could speak of
_WIDEST_RANGE = 1e3  # totals that may differ by more leave a prediction no meaning
_DIGITS = 9  # a constraint keeps its totals inside their range by a few roundings
_TOLERANCE = 10.0 ** (1 - _DIGITS)


def totals_in(game: Game) -> tuple[float, float] | None:
    """Return the least and the most total over its prediction, or None if it is hardly bounded."""
    if game.tells_totals:
        return 1.0, 1.0
    probes = np.array([np.full(game.shape, scale) for scale in _PROBED_SCALES])
    if not game.project(probes).all():
        return None
    errors = probes.sum(axis=1) / game.predictions(len(probes))
    least, most = (float(f"{error:.{_DIGITS}g}") for error in (errors.min(), errors.max()))
    return (least, most) if _is_narrow(least, most) else None


def home_text(home: HomeGame) -> str:
    parts = [home.constraint, f"objective {home.objective}"]
    if home.weights:
        parts.append(f"weights {weights_text(home.weights)}")
    if home.predictions == EXACT:
        parts.append("exact predictions")
    return ", ".join(parts)


def notes_on_game(rule: Rule, game: Game) -> list[str]:
    """Return what must be said of a learned rule in a game that is not its own."""
    if not (player := rule.network_rule):
        return []
    home = player.home
    own = constraint_of(home)
    is_within = is_same_spec(game.constraint.spec, home.constraint) or (
        own is not None and game.constraint.is_within(own)
    )
    is_alike = is_within and game.prediction_mode == home.predictions
    if not is_alike and (is_within or _limits_only_totals(home)):
        is_alike = _expects(player, totals_in(game))
    return _notes(rule, is_alike, game.objective, game.weights)


def notes_on_instance(rule: Rule, instance: Instance, objective: Objective) -> list[str]:
    """Return what must be said of a learned rule on an instance that its own game does not have."""
    if not (player := rule.network_rule):
        return []
    with np.errstate(over="ignore"):
        errors = instance.totals / predictions_for(instance)
    own = constraint_of(player.home)
    # Of a user's constraint only a probed range is known, which its own instances may pass.
    is_alike = own is None or _expects(player, (errors.min(), errors.max()))
    if is_alike and own and not _limits_only_totals(player.home):
        is_alike = own.violation(instance) is None
    return _notes(rule, is_alike, objective, instance.weights)


def warn_if_away(matches: Iterable[Match]) -> None:
    """Log a warning, once, for each learned rule that is outside its own game."""
    for match in matches:
        for note in notes_on_game(match.allocator, match.game):
            if isinstance(note, Alert):
                _log_once(note)


@functools.cache
def _log_once(warning: str) -> None:
    logging.getLogger("nashgym").warning("nashgym: %s", warning)


def _notes(rule: Rule, is_alike: bool, objective: Objective, weights: Floats) -> list[str]:
    player = rule.network_rule
    assert player
    home = player.home
    own_weights = np.array(home.weights or np.ones(len(weights)))
    has_own_weights = len(own_weights) == len(weights) and np.allclose(
        np.sort(budgets_of(own_weights)), np.sort(budgets_of(weights))
    )
    has_own_objective = is_learnable(objective) and objective.power == _power_of(home)
    notes = [] if player.is_finished else [f"The training of {rule.spec} is unfinished."]
    fewest = min(agents for agents, _ in home.sizes)
    most = max(agents for agents, _ in home.sizes)
    if not (is_alike and has_own_weights and has_own_objective):
        notes.append(Alert(f"Warning: {rule.spec} was trained under {home_text(home)}. {OUTSIDE}"))
    elif not fewest <= len(weights) <= most:
        seen = f"{fewest} to {most}" if fewest < most else most
        notes.append(f"{rule.spec} plays any number of agents, but it has met only {seen}.")
    return notes


def _expects(player: NetworkRule, totals: tuple[float, float] | None) -> bool:
    if player.network.totals is None:
        return True
    least, most = player.network.totals
    lowest, highest = totals or (0.0, math.inf)
    return least * (1 - _TOLERANCE) <= lowest and highest <= most * (1 + _TOLERANCE)


def _limits_only_totals(home: HomeGame) -> bool:
    """Return whether the totals over their predictions are all that the game is about.

    Neither Nash welfare nor a rule that has a range for the totals minds an agent's scale.
    """
    own = constraint_of(home)
    return _power_of(home) == 0 and isinstance(own, TotalsConstraint) and _is_narrow(*own.limits())


def _is_narrow(least: float, most: float) -> bool:
    return least >= 1 / _WIDEST_RANGE and most <= _WIDEST_RANGE * least


def constraint_of(home: HomeGame) -> Constraint | None:
    """Return the constraint that a rule was trained under, or None if that was a user's."""
    return CONSTRAINTS.make(home.constraint) if CONSTRAINTS.is_built_in(home.constraint) else None


def _power_of(home: HomeGame) -> float:
    return OBJECTIVES.make(home.objective).power
