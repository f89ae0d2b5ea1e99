"""A climb gets its gradient from the rule's own method, or else from a checked tape."""

import contextlib
import functools
import math

import numpy as np

from nashgym.adversaries.search.runtime import Search, make_legal
from nashgym.constraints.base import fixes_totals
from nashgym.core.arrays import Floats
from nashgym.game.game import Match
from nashgym.numeric.sparse import Pullback, SparseValues
from nashgym.usercode.calls import running
from nashgym.usercode.driver import setting_for, start_player
from nashgym.usercode.gradients import NoGradientError, TapedRule
from nashgym.usercode.seeds import seeded_globals

# One recording may take this part of a search's seconds, and always a moment.
_FOR_A_RECORDING = 0.2
_LEAST_SECONDS = 1.0
# A randomised rule is climbed on one run for so many steps, which cost about one recording.
_STEPS_ON_A_RUN = 20
# A probe has nearly equal values, on which water-filling splits items, or spread ones with zeros.
_FLAT_NOISE = 1e-4
_ZERO_BELOW = 0.2  # of an agent's highest value
# A share that moves by less than `_UNMOVED` when the values move by `_NUDGE` is a step function.
_NUDGE = 1e-7
_UNMOVED = 1e-13


class GradientSource:
    """A search climbs the mean of its rules' gradients, if at least one rule has any."""

    def __init__(self, search: Search) -> None:
        self._rules = [_RuleGradient(search, member) for member in search.match.members]

    @functools.cached_property
    def is_available(self) -> bool:
        return sum(rule.is_available for rule in self._rules) > 0  # each may have a note to add

    def plays(
        self, stream: SparseValues, rng: np.random.Generator
    ) -> list[tuple[Floats, Pullback]]:
        """Return each rule's utilities and their pullback, or nothing if one cannot be followed."""
        plays = []
        for rule in self._rules:
            is_followed = len(self._rules) == 1 or rule.is_available
            play = (
                rule.play(stream, rng) if is_followed else rule.play_with_fixed_shares(stream, rng)
            )
            if play is None:
                return []
            plays.append(play)
        return plays


class _RuleGradient:
    """A rule's gradient comes from its own method, or else from a checked tape."""

    def __init__(self, search: Search, match: Match) -> None:
        seconds = search.budget.seconds
        self._match = match
        self._notes = search.notes
        self._logbook = search.logbook
        self._subject = "The rule" if match is search.match else match.allocator.spec
        self._steps = 0
        self._is_written = has_written_gradient(match)
        self._follows_totals = _follows_totals(match)
        game = match.game
        self._taped = TapedRule(
            match.allocator,
            weights=game.weights,
            predictions=None if game.tells_totals else game.predictions(1)[0],
            most_seconds=max(_FOR_A_RECORDING * (seconds or math.inf), _LEAST_SECONDS),
        )

    @functools.cached_property
    def is_available(self) -> bool:
        """Whether there is a gradient to climb. Shares that move only in steps have none."""
        if not may_need_a_tape(self._match):
            return self._is_written
        rng = np.random.default_rng(0)
        probes = self._legal_probes(rng)
        if not any(self._shares_move(probe, rng) for probe in probes):
            return False
        try:
            self._taped.check(probes[0], rng)
        except NoGradientError as reason:
            self._note("went on without a gradient, and may understate the ratio", reason)
            if not self._match.allocator.is_built_in:  # those have steps, which search finds
                self._logbook.obstacles.append(f"{self._subject} gave no gradient to climb.")
            return False
        return True

    def play(
        self, stream: SparseValues, rng: np.random.Generator
    ) -> tuple[Floats, Pullback] | None:
        """Return the utilities and their pullback, or None if this play cannot be followed."""
        if self._is_written:
            return self._written(stream, rng)
        if self._match.is_randomised:
            self._taped.seed = self._steps // _STEPS_ON_A_RUN
            self._steps += 1
        try:
            return self._taped.gradient(stream)
        except NoGradientError as reason:
            self._note("had no gradient on some instances", reason)
            return None

    def play_with_fixed_shares(
        self, stream: SparseValues, rng: np.random.Generator
    ) -> tuple[Floats, Pullback] | None:
        """Return the same as if no share moved, which is exact between a rule's thresholds."""
        values = stream.dense()[None]
        if not make_legal(self._match.game, values, np.ones_like(values[:, 0]))[0]:
            return None
        gains = stream.values * self._match.play(values, rng).shares[0, stream.items, stream.agents]
        return stream.sum_by_agent(gains), lambda slopes: gains * slopes[stream.agents]

    def _written(self, stream: SparseValues, rng: np.random.Generator) -> tuple[Floats, Pullback]:
        rule = self._match.allocator
        game = self._match.game
        told = stream.sum_by_agent(stream.values) if game.tells_totals else game.predictions(1)[0]
        setting = setting_for(game.weights, told.copy(), rng, items=game.items)

        def watch() -> contextlib.AbstractContextManager[object]:
            return contextlib.nullcontext() if rule.is_built_in else running(rule.call)

        def watched_pullback(slopes: Floats) -> Floats:
            with watch():
                in_values = np.reshape(pullback(slopes), stream.values.shape)
            if not self._follows_totals:
                return in_values
            # Scaling an agent's values and prediction together scales its utility and no other's.
            # So what its values do not explain of that is the slope in its log prediction.
            in_predictions = slopes * utilities - stream.sum_by_agent(in_values)
            return np.asarray(in_values + stream.values * (in_predictions / told)[stream.agents])

        with watch():
            player = start_player(rule, setting)
            utilities, pullback = player.gradient(stream._replace(values=stream.values.copy()))
            utilities = np.reshape(utilities, game.agents)
        return utilities, watched_pullback

    def _legal_probes(self, rng: np.random.Generator) -> Floats:
        game = self._match.game
        spread = rng.random(game.shape)
        spread[spread < _ZERO_BELOW * spread.max(axis=0)] = 0
        probes = np.array([spread, 1 - _FLAT_NOISE * rng.random(game.shape)])
        return np.asarray(probes[game.project(probes) & probes.any(axis=(1, 2))])

    def _shares_move(self, values: Floats, rng: np.random.Generator) -> bool:
        nudged = (values * (1 - _NUDGE * rng.random(values.shape)))[None]
        self._match.game.project(nudged)
        moves = np.abs(self._shares(values[None].copy()) - self._shares(nudged))
        return bool(((moves > _UNMOVED) & (moves < math.sqrt(_NUDGE))).any())

    def _shares(self, batch: Floats) -> Floats:
        with seeded_globals(0):
            return self._match.play(batch, np.random.default_rng(0)).shares

    def _note(self, loss: str, reason: NoGradientError) -> None:
        """Add the note, once. It is about a line of the user's, so a built-in rule has none."""
        rule = self._match.allocator
        opening = f"Search {loss}: it could not follow {rule.spec}, because "
        if not rule.is_built_in and not any(note.startswith(opening) for note in self._notes):
            self._notes.append(f"{opening}{reason}.")


def _follows_totals(match: Match) -> bool:
    """Return whether the rule may read predictions that move with the values."""
    game = match.game
    is_told = game.tells_totals and match.allocator.may_use_predictions
    return is_told and not fixes_totals(game.constraint, game.items)


def has_written_gradient(match: Match) -> bool:
    """Return whether the rule's own will do. It ignores moving predictions, unless scale-free."""
    is_scale_free = getattr(match.allocator.source, "scale_free", False)
    return match.has_gradient and (is_scale_free or not _follows_totals(match))


def may_need_a_tape(match: Match) -> bool:
    """Return whether the rule gives no gradient, and is not known to give out whole items."""
    rule = match.allocator
    return not (has_written_gradient(match) or (rule.is_built_in and rule.new().whole_items))
