"""Gradient ascent on the log values, with a rule's written gradient or a recorded one.

It climbs a p-mean welfare ratio, Nash's by default, with the hindsight optimum tracked by
proportional response and not solved. That only proposes instances: each is scored in the game's own
terms before it counts.
"""

import contextlib
import functools
import math
from dataclasses import dataclass

import numpy as np

from nashgym.adversaries.search.runtime import LARGEST, SMALLEST, Budget, Search, make_legal
from nashgym.constraints.base import OptimumLimits, Ranges, fixes_totals
from nashgym.core.arrays import Floats, Ints
from nashgym.core.parts import offers
from nashgym.game.game import Game, Match, make_match
from nashgym.numeric.jit import kernel
from nashgym.numeric.means import log_means
from nashgym.numeric.solvers.optimum import budgets_of
from nashgym.numeric.sparse import Pullback, SparseValues
from nashgym.usercode.calls import running
from nashgym.usercode.driver import setting_for, start_player
from nashgym.usercode.gradients import NoGradientError, TapedRule
from nashgym.usercode.seeds import seeded_globals

GRADIENT_ASCENT = "gradient ascent"

_FIRST_RESPONSES = 20  # to find the optimum; after that, one a step keeps up with it
_REVIVAL = 1e-9  # a share that has died out must be able to come back
_LAST_STEP = 0.02  # of the first, so that a climb ends on its peak

# Adam's memory is shorter than usual, since a climb is short and its slopes jump.
_MEAN_RATE = 0.1
_SQUARE_RATE = 0.01
_VALUE_NOISE = 1e-150  # only against division by zero: the slope of a tiny value still counts
_PREFIX_NOISE = 1e-12  # over the agents; a sum of slopes that cancel is only rounding

# These keep a logarithm, and a negative power, of a utility of zero finite.
_LEAST_FOR_A_LOG = 1e-300
_LEAST_FOR_A_POWER = 1e-200

# A step stays near the legal instances, and the scorer repairs what is left.
_LOWEST = 10 * SMALLEST
_HIGHEST = LARGEST / 10
_AT_THE_MOST = 1e-7  # a total within this part of its upper bound is held by it
_AT_THE_LEAST = 1e4 * _AT_THE_MOST
_ABOVE_THE_LEAST = _AT_THE_MOST / 2  # so that rounding leaves a total legal
_AT_A_BOUND = 1e-3  # a value within this part of a bound is held by it
_RESCALINGS = 3  # each may push more values to a bound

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

_WARM_UP_BUDGET = Budget(evaluations=3)
_WARM_UP_STEP = 0.1
_WARM_UP_END = 0.5  # leaves an evaluation to score the climb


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
        self._is_written = _has_written_gradient(match)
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
        if not _may_need_a_tape(self._match):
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


def _has_written_gradient(match: Match) -> bool:
    """Return whether the rule's own will do. It ignores moving predictions, unless scale-free."""
    is_scale_free = getattr(match.allocator.source, "scale_free", False)
    return match.has_gradient and (is_scale_free or not _follows_totals(match))


def _may_need_a_tape(match: Match) -> bool:
    """Return whether the rule gives no gradient, and is not known to give out whole items."""
    rule = match.allocator
    return not (_has_written_gradient(match) or (rule.is_built_in and rule.new().whole_items))


def warm_up_ascent(match: Match) -> None:
    """Load the kernels of a climb, if the match may have one, and of a tape if it may need one."""
    for spec, is_needed in (
        ("myopic-greedy", _has_written_gradient),
        ("p-greedy", _may_need_a_tape),
    ):
        if not any(map(is_needed, match.members)):
            continue
        alike = make_match(spec)
        search = Search(alike, _WARM_UP_BUDGET, np.random.default_rng(0))
        values = np.ones(search.game.shape)
        climb = Climb(GradientSource(search), values, step=_WARM_UP_STEP, sweep=_WARM_UP_STEP)
        climb.advance(search, _WARM_UP_END)


@dataclass
class Climb:
    """A climb is Adam from `values`, whose zeros stay zero.

    `step` is in log value. `sweep` is the step, relative to that, in a factor on all items up to
    each one, without which values that must grow geometrically take very long to do so.
    """

    gradient: GradientSource
    values: Floats
    step: float
    sweep: float
    score: float = -math.inf

    def advance(self, search: Search, end: float) -> None:
        search.method = GRADIENT_ASCENT
        with np.errstate(all="ignore"):
            found = self._ascend(search, end).dense()[None]
        score = float(search.evaluate(found)[0])
        if score > self.score:
            self.values = found[0]
            self.score = score
        else:
            self.step /= 2

    def _ascend(self, search: Search, end: float) -> SparseValues:
        game = search.game
        budgets = budgets_of(game.weights)
        power = game.objective.power
        stream = SparseValues.of(self.values)
        region = _region_of(game)
        best = stream = region.within(stream)
        hindsight = np.ones(len(stream.values))
        highest = -math.inf
        by_value = _Adam(len(stream.values), _VALUE_NOISE)
        by_prefix = _Adam(game.items, _PREFIX_NOISE / game.agents)
        for progress in search.until(end):
            search.charge()
            responses = 1 if by_value.steps else _FIRST_RESPONSES
            optimal = _respond(
                starts=stream.starts,
                agents=stream.agents,
                values=stream.values,
                budgets=budgets,
                p=power,
                shares=hindsight,
                rounds=responses,
            )
            if not (plays := self.gradient.plays(stream, search.rng)):
                break
            utilities, pullbacks = zip(*plays, strict=True)
            logs = np.log(np.maximum([optimal, *utilities], _LEAST_FOR_A_LOG))
            welfare = log_means(logs, budgets, power)
            estimate = welfare[0] - sum(welfare[1:]) / len(plays)
            # The derivatives of the log welfares in each utility.
            in_optimal, *in_own = budgets * np.exp(power * (logs - welfare[:, None]) - logs)
            if estimate > highest:
                best = stream
                highest = estimate
            slope = hindsight * stream.values * in_optimal[stream.agents]
            for pullback, in_utilities in zip(pullbacks, in_own, strict=True):
                slope -= pullback(in_utilities / len(plays))
            slope = region.along(stream, slope)
            if not np.isfinite(slope).all():
                break
            move = by_value.direction(slope)
            if self.sweep:
                prefixes = by_prefix.direction(stream.sum_by_item(slope).cumsum())
                move += self.sweep * prefixes[::-1].cumsum()[::-1][stream.items]
            step = self.step * _LAST_STEP ** (progress**2)
            values = stream.values * np.exp(step * move)
            stream = region.within(stream._replace(values=values))
        return best


class _Adam:
    def __init__(self, size: int, noise: float) -> None:
        self.mean = np.zeros(size)
        self.square = np.zeros(size)
        self.noise = noise
        self.steps = 0

    def direction(self, slope: Floats) -> Floats:
        self.steps += 1
        return _adam(slope, self.mean, self.square, self.steps, self.noise)


@kernel
def _adam(slope: Floats, mean: Floats, square: Floats, steps: int, noise: float) -> Floats:
    move = np.empty_like(slope)
    early_mean = 1 - (1 - _MEAN_RATE) ** steps
    early_square = 1 - (1 - _SQUARE_RATE) ** steps
    for k in range(len(slope)):
        mean[k] += _MEAN_RATE * (slope[k] - mean[k])
        square[k] += _SQUARE_RATE * (slope[k] ** 2 - square[k])
        move[k] = mean[k] / early_mean / (math.sqrt(square[k] / early_square) + noise)
    return move


@kernel
def _respond(
    starts: Ints,
    agents: Ints,
    values: Floats,
    budgets: Floats,
    p: float,
    shares: Floats,
    rounds: int,
) -> Floats:
    """Move `shares` towards the optimum by proportional response, and return the utilities."""
    utilities = np.zeros(len(budgets))
    for k in range(len(values)):
        utilities[agents[k]] += shares[k] * values[k]
    damping = 1 / (1 - min(p, 0.0))  # below 0, a full step would overshoot
    bids = values**damping if p < 0 else values
    for _ in range(rounds):
        multipliers = budgets**damping * (utilities + _LEAST_FOR_A_POWER) ** ((p - 1) * damping)
        utilities = np.zeros(len(budgets))
        for t in range(len(starts) - 1):
            price = 0.0
            for k in range(starts[t], starts[t + 1]):
                shares[k] = (shares[k] + _REVIVAL) * bids[k] * multipliers[agents[k]]
                price += shares[k]
            for k in range(starts[t], starts[t + 1]):
                shares[k] /= price
                utilities[agents[k]] += shares[k] * values[k]
    return utilities


def _region_of(game: Game) -> "_Region":
    """Return the cheapest way to stay near the legal instances that the constraint offers."""
    constraint = getattr(game.constraint, "own", game.constraint)
    if offers(constraint, "ranges"):
        return _RangedRegion(game, constraint.ranges(game.items))
    if offers(constraint, "optimum_limits"):
        return _ImpartialRegion(game, constraint.optimum_limits())
    return _Region(game)


class _Region:
    """The legal instances of one climb. This one projects each step as the scorer would."""

    def __init__(self, game: Game) -> None:
        self.game = game

    def within(self, stream: SparseValues) -> SparseValues:
        """Return `stream` moved into the constraint, with the same entries."""
        clipped = stream._replace(values=np.clip(stream.values, _LOWEST, _HIGHEST))
        dense = self.game.constraint.projected(clipped.dense(), self.game.weights)
        return stream._replace(values=np.maximum(dense[stream.items, stream.agents], _LOWEST))

    def along(self, stream: SparseValues, slope: Floats) -> Floats:
        """Return `slope`, in log values, without the part that would leave the constraint."""
        return slope


class _RangedRegion(_Region):
    """Each agent's total, and each positive value, lies in a range."""

    def __init__(self, game: Game, ranges: Ranges) -> None:
        super().__init__(game)
        self.ranges = ranges

    def within(self, stream: SparseValues) -> SparseValues:
        values = np.clip(stream.values, _LOWEST, _HIGHEST)
        (least, most), (low, high) = self.ranges
        is_bounded = low > 0 or high < np.inf
        # Values at a bound cannot take their part of a change in the total, so the others must.
        for _ in range(_RESCALINGS if is_bounded else 1):
            values = np.clip(values, low, high) if is_bounded else values
            totals = stream.sum_by_agent(values)
            wanted = np.clip(totals, least * (1 + _ABOVE_THE_LEAST), most)
            free = stream.sum_by_agent(values * (values < high)) if is_bounded else totals
            factors = np.where(free > 0, (wanted - (totals - free)) / free, 1)
            values = np.clip(values * factors[stream.agents], max(low, _LOWEST), high)
        return stream._replace(values=values)

    def along(self, stream: SparseValues, slope: Floats) -> Floats:
        (least, most), (low, high) = self.ranges
        values = stream.values
        totals = stream.sum_by_agent(values)
        push = stream.sum_by_agent(slope)
        free = totals
        if low > 0 or high < np.inf:
            inside = (values > low * (1 + _AT_A_BOUND)) & (values < high * (1 - _AT_A_BOUND))
            push = stream.sum_by_agent(slope * inside)
            free = stream.sum_by_agent(values * inside)
        at_the_most = totals > most * (1 - _AT_THE_MOST)
        at_the_least = totals < least * (1 + _AT_THE_LEAST)
        blocked = np.where(push > 0, at_the_most, at_the_least)
        prices = np.where(blocked & (free > 0), push / free, 0)
        return np.asarray(slope - values * prices[stream.agents])


class _ImpartialRegion(_Region):
    """The Nash optimum's utilities lie within a factor of each other.

    Scaling an agent scales its optimal utility and leaves the optimal shares alone. So those
    utilities are held as totals are, with shares that proportional response keeps up to date.
    """

    def __init__(self, game: Game, limits: OptimumLimits) -> None:
        super().__init__(game)
        self.limits = limits
        self.shares = np.empty(0)
        self.optimal = np.empty(0)

    def within(self, stream: SparseValues) -> SparseValues:
        values = np.clip(stream.values, _LOWEST, _HIGHEST)
        if self.limits.binary:  # scaling an agent would part equal values, so the scorer repairs
            return stream._replace(values=values)
        is_first = not len(self.shares)
        if is_first:
            self.shares = np.ones(len(values))
        optimal = _respond(
            starts=stream.starts,
            agents=stream.agents,
            values=values,
            budgets=budgets_of(self.game.weights),
            p=0.0,
            shares=self.shares,
            rounds=_FIRST_RESPONSES if is_first else 1,
        )
        least = np.sqrt(optimal.min()) * np.sqrt(optimal.max() / self.limits.ratio)
        self.optimal = np.clip(optimal, least, least * self.limits.ratio)
        values = values * (self.optimal / optimal)[stream.agents]
        return stream._replace(values=np.clip(values, _LOWEST, _HIGHEST))

    def along(self, stream: SparseValues, slope: Floats) -> Floats:
        if self.limits.binary:  # an item's values move together
            return stream.sum_by_item(slope)[stream.items]
        push = stream.sum_by_agent(slope)
        room = self.limits.ratio * (1 - _AT_A_BOUND)
        at_the_most = self.optimal >= room * self.optimal.min()
        at_the_least = self.optimal * room <= self.optimal.max()
        blocked = np.where(push > 0, at_the_most, at_the_least)
        prices = np.where(blocked, push / self.optimal, 0)
        return np.asarray(slope - self.shares * stream.values * prices[stream.agents])
