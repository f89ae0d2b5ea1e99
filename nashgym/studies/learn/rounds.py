"""The rounds of `learn`: the network descends, is attacked, and is judged against the pools."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import fmean
from typing import TypeVar

import numpy as np

from nashgym.adversaries.search.auto import Auto
from nashgym.adversaries.search.pool import Pool
from nashgym.adversaries.search.runtime import Budget, Find, Search, SearchOver, Spending
from nashgym.allocators.learned import NetworkRule
from nashgym.allocators.network_file import HomeGame
from nashgym.core.arrays import Floats
from nashgym.core.display import ratio_text
from nashgym.core.errors import NashgymError
from nashgym.core.progress import INTERIM_SECONDS, Progress
from nashgym.game.game import Game, Match
from nashgym.numeric.network import Network
from nashgym.processes.crew import Crew
from nashgym.results.learning import LearningRun
from nashgym.studies.learn.descent import Descended, Descent
from nashgym.studies.learn.folder import Checkpoint
from nashgym.studies.tuning import Tuner
from nashgym.usercode.rules import Rule

Result = TypeVar("Result")

ROUNDS_END = 0.8  # of the budget; the rest is for the closing attacks
_OPENING = 0.01
_LONGEST_OPENING = 1.0  # seconds; until it ends there is nothing to save

# More rounds mend sooner what search finds, but each should descend for some stints.
_ROUNDS = (3, 60)
_SECONDS_A_ROUND = 4
_EVALUATIONS_A_ROUND = 200_000

# Parts of a round's attack. The searches leave room for judging two contenders.
_FOR_SEARCH = 0.7
_FOR_JUDGING = 0.15  # for each contender that may be the best
_SHORT_SEARCHES = 4  # at least, on each core; a rare weakness wants many starts
_CONTENDERS = 5  # older ones seldom win, and each may have to be judged again
_LEAST_GAIN = 1e-6  # in mean log ratio

# Playing a pool solves each of its instances, so that of a large game is smaller.
_POOL_VALUES = 2**18
_POOL_SIZES = (16, 128)
_DESCENTS_BY_EVALUATIONS = 2  # so that the same evaluations give the same network on any cores


@dataclass(eq=False)
class Candidate:
    """This is a network, with the worst log ratio that is known of it at each size."""

    network: Network
    worst: list[float]

    @property
    def log_ratio(self) -> float:
        return fmean(self.worst)

    @property
    def rank(self) -> float:
        return self.log_ratio

    def beats(self, other: "Candidate") -> bool:
        return self.log_ratio < other.log_ratio - _LEAST_GAIN


class Learner(Tuner[Candidate]):
    """One run of `learn`, which counts its budget in `run`. The crew shares the games.

    Attributes:
        latest: the network that the descent goes on from, which need not be the best contender.
        shares: the number of descents, and of searches, that run side by side.
    """

    rounds_end = ROUNDS_END
    free_rounds = 0.93  # a weakness that an attack finds is better mended than only measured

    def __init__(
        self,
        games: list[Game],
        home: HomeGame,
        network: Network,
        run: LearningRun,
        crew: Crew[list[Game]],
        progress: Progress,
        save: Callable[["Learner"], None],
    ) -> None:
        self.games = games
        self.home = home
        self.run = run
        self.crew = crew
        self.budget = Budget(run.budget_seconds, run.budget_evaluations)
        self.latest = Candidate(network, [0.0] * len(games))
        self.contenders = {}
        self.pools = [Pool(_pool_size(game), run.seed) for game in games]
        self._progress = progress
        self._save = save
        self._spending = Spending(self.budget)
        self._spending.began -= run.seconds
        self._spending.evaluations = run.evaluations
        self._rng = np.random.default_rng([run.seed, len(run.curve)])
        self.shares = crew.size if self.budget.seconds else _DESCENTS_BY_EVALUATIONS
        self._descents = [
            Descent.fresh(games, network, rng) for rng in self._rng.spawn(self.shares)
        ]
        left = max(1 - self.spent / ROUNDS_END, 0)
        self.rounds = len(run.curve) + math.ceil(left * _rounds_for(self.budget))

    @property
    def spent(self) -> float:
        return self._spending.spent

    def count(self, evaluations: int = 0) -> None:
        """Add evaluations to the run's, and bring its seconds up to date."""
        self._spending.evaluations += evaluations
        self.run.evaluations = self._spending.evaluations
        self.run.seconds = self._spending.seconds

    def best(self) -> Candidate:
        return min(self.contenders.values(), key=lambda each: each.rank, default=self.latest)

    def open(self) -> None:
        """Attack the first network, which gives each pool its first instances."""
        part = _OPENING
        if self.budget.seconds:
            part = min(part, _LONGEST_OPENING / self.budget.seconds)
        self._search(self.latest, part, list(range(len(self.games))) * self.shares)

    def resume(self, checkpoint: Checkpoint) -> None:
        stored = zip(checkpoint.pools, checkpoint.are_adapted, strict=True)
        for pool, (batch, flags) in zip(self.pools, stored, strict=True):
            for values, is_adapted in zip(batch[::-1], flags[::-1], strict=True):
                pool.add(values, is_adapted=bool(is_adapted))
        self.latest, *contenders = map(self._candidate, checkpoint.networks)
        self.contenders = {f"resumed {place}": each for place, each in enumerate(contenders)}

    def checkpoint(self) -> Checkpoint:
        candidates = [self.latest, *self.contenders.values()]
        return Checkpoint(
            networks=np.array([each.network.parameters for each in candidates]),
            pools=[pool.instances for pool in self.pools],
            are_adapted=[pool.are_adapted for pool in self.pools],
        )

    def step_on(self, part: float) -> Candidate:
        """Return the mean of several descents from the latest network."""
        pools = [pool.instances for pool in self.pools]
        budget = self.each_of(self.shares, part)
        done = self.spent / ROUNDS_END
        network = self.latest.network
        tasks = [partial(each.run, network, pools, budget, done) for each in self._descents]
        results: list[Descended] = self.results(tasks)
        self._descents = [result.descent for result in results]
        for result in results:
            self.count(result.evaluations)
            for pool, game, values in zip(self.pools, self.games, result.hardest, strict=True):
                if game.admits(values):
                    pool.add(values, is_adapted=True)
        self.latest = self._candidate(np.mean([result.parameters for result in results], axis=0))
        return self.latest

    def challenge(self, candidate: Candidate, part: float, number: int) -> None:
        self._search(candidate, part * _FOR_SEARCH, self._sizes_to_search(number))
        if candidate not in self.contenders.values():
            self.contenders[f"round {number}"] = candidate
        self.leader(part * _FOR_JUDGING)
        ranked = sorted(self.contenders.items(), key=lambda pair: pair[1].rank)
        self.contenders = dict(ranked[:_CONTENDERS])
        self.run.curve.append([self.run.seconds, *self.best().worst])
        self._save(self)

    def judge(self, candidate: Candidate, part: float, rival: Candidate | None) -> None:
        self._play_pools(candidate)
        if rival and not candidate.beats(rival):
            return
        budget = self.each_of(len(self.games), part)
        rule = self.rule_of(candidate)
        tasks = [partial(_adapt, rule, size, pool, budget) for size, pool in enumerate(self.pools)]
        for size, (pool, find) in enumerate(self.results(tasks)):
            self.count(pool.evaluations - self.pools[size].evaluations)
            self.pools[size] = pool
            candidate.worst[size] = max(candidate.worst[size], find.log_ratio)

    def rule_of(self, candidate: Candidate, name: str = "the network") -> Rule:
        return Rule(name, NetworkRule(candidate.network, self.home))

    def each_of(self, tasks: int, part: float) -> Budget:
        """Return the budget of each of so many tasks, which together have `part` of the whole."""
        turns = math.ceil(tasks / self.crew.size) if self.budget.seconds else tasks
        return self.budget.part(part / turns)

    def results(
        self, tasks: Sequence[Callable[[list[Game]], Result]], doing: str = ""
    ) -> list[Result]:
        """Have the crew do the tasks, and show the progress meanwhile."""
        status = doing or self._standing()
        return self.crew.results(tasks, lambda: self._progress(min(self.spent, 1.0), status))

    def _standing(self) -> str:
        worst = self.best().worst
        if not any(worst):
            return "attacking the first network"
        ratios = ", ".join(ratio_text(math.exp(log_ratio), 3) for log_ratio in worst)
        return f"round {len(self.run.curve) + 1}, worst so far {ratios}"

    def _candidate(self, parameters: Floats) -> Candidate:
        network = self.latest.network.with_parameters(parameters)
        candidate = Candidate(network, [0.0] * len(self.games))
        self._play_pools(candidate)
        return candidate

    def _play_pools(self, candidate: Candidate) -> None:
        for size, (game, pool) in enumerate(zip(self.games, self.pools, strict=True)):
            before = pool.evaluations
            find = pool.hardest(Match(self.rule_of(candidate), game))
            candidate.worst[size] = max(candidate.worst[size], find.log_ratio)
            self.count(pool.evaluations - before)

    def _sizes_to_search(self, number: int) -> list[int]:
        """Return, in turn, every size for short searches, and one for each core for a long one."""
        count = len(self.games)
        if number % 2:
            return list(range(count)) * self.shares * math.ceil(_SHORT_SEARCHES / count)
        needs = np.sqrt([game.agents * game.items for game in self.games])
        return list(self._rng.choice(count, self.shares, p=needs / needs.sum()))

    def _search(self, candidate: Candidate, part: float, sizes: list[int]) -> None:
        """Give a candidate full searches from a cold start, and put their finds into the pools."""
        budget = self.each_of(len(sizes), part)
        rule = self.rule_of(candidate)
        rngs = self._rng.spawn(len(sizes))
        tasks = [
            partial(_search_from_cold, rule, size, budget, rng)
            for size, rng in zip(sizes, rngs, strict=True)
        ]
        for size, (find, evaluations) in zip(sizes, self.results(tasks), strict=True):
            self.count(evaluations)
            # The lasting half of a pool is kept for what training had missed.
            self.pools[size].add(find.values, is_adapted=find.log_ratio <= candidate.worst[size])
            candidate.worst[size] = max(candidate.worst[size], find.log_ratio)


def _search_from_cold(
    rule: Rule, size: int, budget: Budget, rng: np.random.Generator, games: list[Game]
) -> tuple[Find, int]:
    search = Search(Match(rule, games[size]), budget, rng)
    with contextlib.suppress(SearchOver):
        Auto().run(search)
    if not search.finds:
        raise NashgymError(f"no legal instance was found under {search.game}")
    return search.finds[-1], search.evaluations


def _adapt(
    rule: Rule, size: int, pool: Pool, budget: Budget, games: list[Game]
) -> tuple[Pool, Find]:
    return pool, pool.adapt(Match(rule, games[size]), budget)


def _pool_size(game: Game) -> int:
    return int(np.clip(_POOL_VALUES // (game.agents * game.items), *_POOL_SIZES))


def _rounds_for(budget: Budget) -> int:
    if budget.seconds is None:
        return int(np.clip((budget.evaluations or 0) // _EVALUATIONS_A_ROUND, *_ROUNDS))
    rounds = int(np.clip(budget.seconds // _SECONDS_A_ROUND, *_ROUNDS))
    # The folder is saved after each round.
    return max(rounds, math.ceil(ROUNDS_END * budget.seconds / INTERIM_SECONDS))
