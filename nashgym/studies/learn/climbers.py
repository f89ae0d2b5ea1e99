"""Climbers are instances that keep climbing by gradient while the network descends under them."""

import math
from dataclasses import dataclass

import numpy as np

from nashgym.adversaries.search.climbs import SHAKES, nearly_flat, with_noise
from nashgym.adversaries.search.gradient_ascent import Ascent, log_welfare
from nashgym.adversaries.search.runtime import legal_copy
from nashgym.adversaries.search.sampling import random_instances
from nashgym.adversaries.search.shapes import Band, Blocks
from nashgym.core.arrays import Floats
from nashgym.game.game import Game
from nashgym.numeric.network import Network
from nashgym.numeric.network_gradient import NetworkPlay
from nashgym.numeric.solvers.optimum import budgets_of
from nashgym.numeric.solvers.p_mean import solve_p_mean

# Each size gets about the same time. With fewer climbers none could be spared for a new start.
_VALUES_IN_ALL = 8192
_COUNTS = (4, 32)

# The network descends on the mean of two soft maxima of the log ratios. The sharp one is the aim.
# The blunt one also presses on lower peaks, which would else grow unseen into the next worst case.
_TEMPERATURES = (0.005, 0.1)
_NEGLIGIBLE = 1e-3  # a climber with less of the highest weight is left out of the descent

# Steps are in log value. A new climber's are long, and shorten with each stint.
_LONGEST_STEP = 0.1
_SHORTEST_STEP = 0.02
_ADOPTED_STEP = 0.01  # of one from the pool, which is on a peak already
_SHORTENING = 0.75
_WARM_UP_STEPS = 10  # Adam's first steps are all of full length, which would leave a peak

# Before each stint, the least promising make way.
_REPLACED = 0.2
_LEAST_STINTS = 2  # a climber needs so many to show what it can reach
_GAINS_AHEAD = 2  # a climber that is rising is judged as it would be a stint later
_FRESH_CHANCE = 0.35  # the others are shaken copies of a hard instance
_SHAKE_DECADES = (-1.5, -0.3)
_FRESH_NOISE = 0.1
_ADOPTED_NOISE = 1e-3  # only enough to revive the zeros of one from the pool
_REVIVED_SHARE = 1e-3  # so that the optimum can follow it
# A network errs most in states that no hard instance visits, and faint items lead it there.
_FAINT_CHANCE = 0.4
_MOST_FAINT = 0.75  # of the items; the others keep the outline of the instance
_FAINT_DECADES = (0.5, 2.5)


@dataclass
class Crowd:
    """These are the climbers of one size between stints, as plain arrays with a row for each."""

    values: Floats
    hindsight: Floats  # the optimum's shares, as far as they are known
    steps: Floats
    stints: Floats
    scores: Floats
    gains: Floats  # by how much each was still rising

    @classmethod
    def fresh(cls, game: Game, rng: np.random.Generator) -> "Crowd":
        count = int(np.clip(_VALUES_IN_ALL // (game.agents * game.items), *_COUNTS))
        values = np.array([_fresh(game, rng) for _ in range(count)])
        return cls(
            values=values,
            hindsight=np.ones_like(values),
            steps=rng.uniform(_SHORTEST_STEP, _LONGEST_STEP, count),
            stints=np.zeros(count),
            scores=np.zeros(count),
            gains=np.zeros(count),
        )


class Climbers:
    """A crowd in its game, with the instances of the pool to draw on."""

    def __init__(self, game: Game, crowd: Crowd, pool: Floats, rng: np.random.Generator) -> None:
        self.crowd = crowd
        self._game = game
        self._rng = rng
        self._budgets = budgets_of(game.weights)
        self._pool = pool
        self._optima = solve_p_mean(pool, self._budgets, game.objective.power)

    def begin(self, network: Network) -> None:
        """Replace the least promising, and begin a stint of steps."""
        crowd = self.crowd
        hard = self._hard_in_the_pool(network)
        by_promise = np.argsort(crowd.scores + _GAINS_AHEAD * np.maximum(crowd.gains, 0))
        is_spare = (crowd.stints >= _LEAST_STINTS) & (crowd.scores < crowd.scores.max())
        places = by_promise[is_spare[by_promise]][: math.ceil(_REPLACED * len(by_promise))]
        for place in places:
            crowd.stints[place] = 0
            if hard:
                self._adopt(place, hard.pop(0))
            else:
                crowd.values[place] = self._newcomer()
                crowd.hindsight[place] = 1
                crowd.steps[place] = _LONGEST_STEP
        self._ascent = Ascent(self._game, crowd.values)
        stream = self._ascent.stream
        self._places = stream.places(self._game.agents)
        self._ascent.hindsight = crowd.hindsight.ravel()[self._places]
        self._steps = crowd.steps[stream.items // self._game.items]
        self._history: list[Floats] = []

    def step(self, network: Network) -> Floats:
        """Climb one step against `network`, and return the soft maximum's slope in its weights."""
        game = self._game
        ascent = self._ascent
        values = self.crowd.values
        values.ravel()[self._places] = ascent.stream.values
        predictions = game.predictions_for(values)
        play = NetworkPlay(network, values, predictions, self._budgets)
        optimum, in_optimum = ascent.optimum()
        welfare, in_utilities = log_welfare(game, play.utilities)
        scores = optimum - welfare
        in_logs, in_parameters = play.pull_back(in_utilities, _soft_maximum(scores))
        if game.tells_totals:  # scaling an agent with its prediction scales only its own utility
            in_predictions = in_utilities * play.utilities - in_logs.sum(axis=1)
            in_logs += values * (in_predictions / predictions)[:, None]
        self._history.append(scores)
        warmth = min(len(self._history) / _WARM_UP_STEPS, 1)
        ascent.step(in_optimum - in_logs.ravel()[self._places], warmth * self._steps)
        return -in_parameters

    def end(self) -> None:
        """End a stint of at least four steps, and note how each climber did in it."""
        crowd = self.crowd
        _, second, _, last = (part.mean(axis=0) for part in np.array_split(self._history, 4))
        crowd.scores = last
        crowd.gains = last - second
        crowd.hindsight.ravel()[self._places] = self._ascent.hindsight
        crowd.stints += 1
        crowd.steps = np.maximum(crowd.steps * _SHORTENING, _SHORTEST_STEP)

    def hardest(self) -> Floats:
        """Return the hardest climber. It may lie a little outside the constraint."""
        return np.asarray(self.crowd.values[self.crowd.scores.argmax()])

    def _hard_in_the_pool(self, network: Network) -> list[int]:
        """Return the members of the pool that beat every climber, and the hardest if it is near."""
        game = self._game
        play = NetworkPlay(network, self._pool, game.predictions_for(self._pool), self._budgets)
        scores = self._optima.log_welfare - log_welfare(game, play.utilities)[0]
        first, *others = np.argsort(-scores).tolist()
        best = self.crowd.scores.max()
        if scores[first] < best - _TEMPERATURES[0]:
            return []
        return [first, *(other for other in others if scores[other] > best + _TEMPERATURES[0])]

    def _adopt(self, place: int, member: int) -> None:
        crowd = self.crowd
        crowd.values[place] = with_noise(self._game, self._pool[member], _ADOPTED_NOISE, self._rng)
        crowd.hindsight[place] = self._optima.shares[member] + _REVIVED_SHARE
        crowd.steps[place] = _ADOPTED_STEP

    def _newcomer(self) -> Floats:
        rng = self._rng
        if rng.random() < _FRESH_CHANCE:
            return _fresh(self._game, rng)
        harder_half = self.crowd.values[self.crowd.scores >= np.median(self.crowd.scores)]
        parent = rng.choice(self._pool if rng.integers(2) else harder_half)
        shaken = _maybe_fainter(SHAKES[rng.integers(len(SHAKES))](parent, rng), rng)
        return with_noise(self._game, shaken, 10 ** rng.uniform(*_SHAKE_DECADES), rng)


def _soft_maximum(scores: Floats) -> Floats:
    """Return each score's weight in the mean of the soft maxima."""
    weights = np.exp((scores - scores.max()) / np.array(_TEMPERATURES)[:, None])
    weights[weights < _NEGLIGIBLE] = 0
    return np.asarray((weights / weights.sum(axis=1, keepdims=True)).mean(axis=0))


def _fresh(game: Game, rng: np.random.Generator) -> Floats:
    """Return one of the kinds of instance that search starts from."""
    match rng.integers(5):
        case 0:
            values = nearly_flat(game, rng)
        case 1:
            values = random_instances(game, 1, rng)[0]
        case 2:
            values = Blocks.random(game.items, game.agents, rng).values(game.items, game.agents)
        case 3:
            values = Band.random(rng).values(game.items, game.agents)
        case _:
            values = Band.plain(rng).values(game.items, game.agents)
    return with_noise(game, _maybe_fainter(legal_copy(game, values), rng), _FRESH_NOISE, rng)


def _maybe_fainter(values: Floats, rng: np.random.Generator) -> Floats:
    """Return `values`, by chance with a run of faint copies of an item in place of some others."""
    items = len(values)
    if rng.random() >= _FAINT_CHANCE or items < 3:
        return values
    run = int(rng.integers(1, int(_MOST_FAINT * items) + 1))
    groups = np.linspace(0, items, items - run, endpoint=False).astype(int)
    merged = np.add.reduceat(values, groups)
    faint = rng.choice(merged) * 10 ** -rng.uniform(*_FAINT_DECADES) / run
    return np.insert(merged, np.full(run, rng.integers(len(merged))), faint, axis=0)
