"""A network descends on its worst case while the climbers of every size climb."""

from dataclasses import dataclass

import numpy as np

from nashgym.adversaries.search.runtime import Budget, Spending, legal_copy
from nashgym.core.arrays import Floats
from nashgym.game.game import Game
from nashgym.game.home_game import totals_in
from nashgym.numeric.network import INPUTS, OUTPUTS, Network
from nashgym.studies.learn.climbers import Climbers, Crowd

_HIDDEN_UNITS = 12  # with the outputs they fill whole vector registers
_FIRST_SPREAD = 0.25  # of the hidden units' first weights, which keeps them off their flat ends
_FIRST_RESERVE_ODDS = 0.025

_STINT = 100  # steps, after which some climbers are replaced
_SHORTEST_STINT = 4

# The step falls in a straight line over the whole training.
_FIRST_STEP = 0.01
_LAST_STEP = 0.001
_MOMENTUM = 0.9
_AVERAGED = 0.01  # of the weights at each step, since they and the climbers circle each other
_DECAY = 1e-5  # keeps the weights from drifting where no instance has a say

# The inputs are so alike that Adam's scale for each weight is not enough. Steps are whitened by the
# covariance of the slopes instead, which is cheap for a few hundred weights.
_REMEMBERED = 0.8  # of the covariance, at each stint
_LEAST_VARIANCE = 1e-5  # of the greatest
_LONGEST_MOVE = 4.0  # whitened; a slope of a new kind would else be taken hundreds of times over


def first_network(games: list[Game], rng: np.random.Generator) -> Network:
    """Return a network whose rule water-fills on the utility plus the budget's part of the rest."""
    ranges = list(filter(None, map(totals_in, games)))
    totals = None
    if len(ranges) == len(games):
        totals = min(least for least, _ in ranges), max(most for _, most in ranges)
    least, most = totals or (1, 1)
    first = np.zeros((INPUTS, _HIDDEN_UNITS + len(OUTPUTS)))
    first[:, :_HIDDEN_UNITS] = rng.normal(0, _FIRST_SPREAD, (INPUTS, _HIDDEN_UNITS))
    first[-1, _HIDDEN_UNITS + OUTPUTS.index("owed")] = _output_for(1 / 2)
    first[-1, _HIDDEN_UNITS + OUTPUTS.index("room")] = _output_for(least / most / 2)
    second = np.zeros((_HIDDEN_UNITS, len(OUTPUTS)))
    return Network(first, second, np.array([0, _output_for(_FIRST_RESERVE_ODDS)]), totals)


def _output_for(factor: float) -> float:
    """Return the output of which `soft_exp` makes this factor, which is below 1."""
    return float(4 * (1 - factor**-0.25))


@dataclass
class Descent:
    """One process's share of the descent. It lasts from round to round, with its climbers."""

    rng: np.random.Generator
    crowds: list[Crowd]
    covariance: Floats  # while it is zero, the network stands still and only the climbers move

    @classmethod
    def fresh(cls, games: list[Game], network: Network, rng: np.random.Generator) -> "Descent":
        count = len(network.parameters)
        return cls(rng, [Crowd.fresh(game, rng) for game in games], np.zeros((count, count)))

    def run(
        self, network: Network, pools: list[Floats], budget: Budget, done: float, games: list[Game]
    ) -> "Descended":
        """Descend from `network` for `budget`, when the part `done` of the training is over."""
        spending = Spending(budget)
        sizes = [
            Climbers(game, crowd, pool, self.rng)
            for game, crowd, pool in zip(games, self.crowds, pools, strict=True)
        ]
        length = _FIRST_STEP + min(done, 1) * (_LAST_STEP - _FIRST_STEP)
        parameters = averaged = network.parameters
        velocity = np.zeros_like(parameters)
        steps = 0
        while not steps or spending.spent < 1:
            whitening = self._whitening()
            slopes: list[Floats] = []
            for climbers in sizes:
                climbers.begin(network)
            for taken in range(1, _STINT + 1):
                by_size = _climb(sizes, network)
                slopes += list(by_size)
                slope = by_size.mean(axis=0) + _DECAY * parameters
                velocity += (1 - _MOMENTUM) * (slope - velocity)
                move = whitening @ velocity
                excess = max(np.linalg.norm(move) / _LONGEST_MOVE, 1)
                parameters = parameters - length * move / excess
                network = network.with_parameters(parameters)
                steps += 1
                averaged = averaged + max(_AVERAGED, 2 / (steps + 1)) * (parameters - averaged)
                spending.evaluations += sum(len(crowd.values) for crowd in self.crowds)
                if taken >= _SHORTEST_STINT and spending.spent >= 1:
                    break
            for climbers in sizes:
                climbers.end()
            self._remember(np.array(slopes))
        hardest = [
            legal_copy(game, each.hardest()) for game, each in zip(games, sizes, strict=True)
        ]
        return Descended(self, averaged, hardest, spending.evaluations)

    def _whitening(self) -> Floats:
        if not self.covariance.any():
            return self.covariance
        variances, axes = np.linalg.eigh(self.covariance)
        spreads = np.sqrt(np.maximum(variances, 0) + _LEAST_VARIANCE * variances[-1])
        return np.asarray(axes / spreads @ axes.T)

    def _remember(self, slopes: Floats) -> None:
        covariance = slopes.T @ slopes / len(slopes)
        if self.covariance.any():
            covariance += _REMEMBERED * (self.covariance - covariance)
        self.covariance = covariance


def _climb(sizes: list[Climbers], network: Network) -> Floats:
    """Let all climbers take a step, and return each size's slope in the network's parameters."""
    with np.errstate(all="ignore"):
        slopes = [climbers.step(network) for climbers in sizes]
    return np.asarray(np.nan_to_num(slopes, posinf=0, neginf=0))  # at the ends of the float range


@dataclass
class Descended:
    """This is where a descent has got to, with the hardest climber of each size."""

    descent: Descent
    parameters: Floats
    hardest: list[Floats]
    evaluations: int
