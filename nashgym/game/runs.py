"""How often a randomised rule plays each instance, and how those runs are combined."""

from dataclasses import dataclass

import numpy as np

from nashgym.core.arrays import Floats, Generators
from nashgym.core.instance import Instance, predictions_for
from nashgym.game.referee import Referee, play_batch
from nashgym.objectives.base import Play
from nashgym.usercode.rules import Rule
from nashgym.usercode.seeds import seeded_globals

# Search needs only to rank instances. A ratio that is reported should be good to a few percent.
SEARCH_RUNS = 16
MANY_RUNS = 1024
# An estimate makes at most this many calls of a rule, which take some seconds.
_MOST_CALLS = 300_000


@dataclass(frozen=True)
class Runs:
    """Each instance is played `count` times, as that many members of a larger batch."""

    count: int = 1

    @classmethod
    def for_estimate(cls, items: int, most: int = MANY_RUNS) -> "Runs":
        """Return `most` runs, or fewer for a long instance."""
        return cls(min(max(_MOST_CALLS // items, SEARCH_RUNS), most))

    @property
    def is_randomised(self) -> bool:
        """Only a randomised rule is given more than one run."""
        return self.count > 1

    def play(
        self,
        rule: Rule,
        worth: Floats,
        predictions: Floats,
        weights: Floats,
        rng: np.random.Generator,
    ) -> Play:
        """Return the play that an objective scores, with one member for each instance."""
        each = play_batch(rule, self.repeat(worth), self.repeat(predictions), weights, rng)
        if not self.is_randomised:
            return each
        # The five papers score a randomised rule on each agent's expected utility.
        return each._replace(
            worth=worth,
            shares=self.mean(each.shares),
            utilities=self.mean(each.utilities),
            predictions=predictions,
        )

    def play_instance(self, rule: Rule, instance: Instance, seed: int) -> Play:
        """Return a batch of one. The seed also reaches the global generators."""
        worth = np.array(instance.worth[None])
        predictions = np.array(predictions_for(instance)[None])
        rng = np.random.default_rng(seed)
        with seeded_globals(seed):
            return self.play(rule, worth, predictions, instance.weights, rng)

    def repeat(self, batch: Floats) -> Floats:
        """Return the batch with each member repeated, once for each run."""
        return batch.repeat(self.count, axis=0) if self.is_randomised else batch

    def mean(self, each: Floats) -> Floats:
        """Return the mean over each member's runs, which undoes `repeat`."""
        if not self.is_randomised:
            return each
        return each.reshape(-1, self.count, *each.shape[1:]).mean(axis=1)


ONE_RUN = Runs()


class RunsReferee:
    """A `Referee` for all the runs of a batch. An adversary that watches sees their mean."""

    def __init__(
        self,
        runs: Runs,
        rule: Rule,
        predictions: Floats,
        weights: Floats,
        rng: Generators,
        items: int,
    ) -> None:
        if isinstance(rng, list):  # the runs of an episode share its generator
            rng = [each for each in rng for _ in range(runs.count)]
        self._runs = runs
        self._referee = Referee(rule, runs.repeat(predictions), weights, rng, items=items)

    @property
    def utilities(self) -> Floats:
        return self._runs.mean(self._referee.utilities)

    def offer(self, values: Floats) -> Floats:
        return self._runs.mean(self._referee.offer(self._runs.repeat(values)))
