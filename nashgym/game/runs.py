"""How often a randomised rule plays each instance, and how those runs are combined."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nashgym.core.arrays import Floats, Generators
from nashgym.core.instance import EACH_RUN, MEAN_SHARES, Instance, predictions_for
from nashgym.game.referee import Referee, play_batch
from nashgym.objectives.base import Play
from nashgym.usercode.rules import Rule
from nashgym.usercode.seeds import seeded_globals

# Search needs only to rank instances. A ratio that is reported should be good to a few percent.
SEARCH_RUNS = 16
MANY_RUNS = 1024
# An estimate makes at most this many calls of a rule, which take some seconds.
_MOST_CALLS = 300_000


class Played(NamedTuple):
    """`each` has a member for each run of each instance, and `mean` one for each instance."""

    each: Play
    mean: Play
    runs: "Runs"

    @property
    def scored(self) -> Play:
        """The plays that an objective is asked about."""
        return self.each if self.runs.scores_each else self.mean


@dataclass(frozen=True)
class Runs:
    """Each instance is played `count` times, as that many members of a larger batch.

    The five papers score each agent's expected utility, which is the `score` of the mean shares.
    """

    count: int = 1
    score: str = MEAN_SHARES

    @classmethod
    def for_estimate(cls, items: int, most: int = MANY_RUNS) -> "Runs":
        """Return `most` runs, or fewer for a long instance."""
        return cls(min(max(_MOST_CALLS // items, SEARCH_RUNS), most))

    def times(self, count: int) -> "Runs":
        """Return `count` runs with the same score."""
        return replace(self, count=count)

    def estimating(self, items: int, most: int = MANY_RUNS) -> "Runs":
        """Return the runs of an estimate with the same score."""
        return self.times(Runs.for_estimate(items, most).count)

    @property
    def stored_score(self) -> str | None:
        """The score as cells hold it: None if it is the default."""
        return EACH_RUN if self.score == EACH_RUN else None

    @property
    def scores_each(self) -> bool:
        """Whether there are several runs, and each has a ratio of its own."""
        return self.is_randomised and self.score == EACH_RUN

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
        """Return the mean play, with one member for each instance."""
        return self.played(rule, worth, predictions, weights, rng).mean

    def played(
        self,
        rule: Rule,
        worth: Floats,
        predictions: Floats,
        weights: Floats,
        rng: np.random.Generator,
    ) -> Played:
        each = play_batch(rule, self.repeat(worth), self.repeat(predictions), weights, rng)
        if not self.is_randomised:
            return Played(each, each, self)
        mean = each._replace(
            worth=worth,
            shares=self.mean(each.shares),
            utilities=self.mean(each.utilities),
            predictions=predictions,
        )
        return Played(each, mean, self)

    def play_instance(self, rule: Rule, instance: Instance, seed: int) -> Play:
        """Return the mean play, as a batch of one."""
        return self.played_instance(rule, instance, seed).mean

    def played_instance(self, rule: Rule, instance: Instance, seed: int) -> Played:
        """Return a batch of one. The seed also reaches the global generators."""
        worth = np.array(instance.worth[None])
        predictions = np.array(predictions_for(instance)[None])
        rng = np.random.default_rng(seed)
        with seeded_globals(seed):
            return self.played(rule, worth, predictions, instance.weights, rng)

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
