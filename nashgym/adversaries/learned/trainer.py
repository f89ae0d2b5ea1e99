"""The training loop: rounds, the best policy so far, and checkpoints.

Policy gradient settles within seconds on whichever hard instance is nearest, and more noise only
blurs the zeros that better ones need. So training is cut into short rounds. A round starts afresh
or from the best policy, shaken, and cools its noise; a last one refines the best.
"""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.logger import Logger

from nashgym.adversaries.learned import folder
from nashgym.adversaries.learned.learner import Learner, imitate
from nashgym.adversaries.learned.policy import Policy
from nashgym.adversaries.learned.vec_env import SB3VecEnv
from nashgym.adversaries.search.runtime import Budget, Find, Search
from nashgym.core.arrays import Floats
from nashgym.core.display import finite_or_none
from nashgym.core.errors import InputError
from nashgym.disk.atomic import write_atomically
from nashgym.disk.named_arrays import read_arrays, write_arrays
from nashgym.envs.batched import STARVED_LOG_RATIO
from nashgym.game.game import Match
from nashgym.game.runs import Runs

_LAST_ROUND_AT = 0.88  # of the budget; refining needs little of it
_FRESH_UNTIL = 0.25  # of the budget; until then no policy is worth staying near
_FRESH_UNTIL_IN_ES = 0.7  # it seldom leaves a plan that it has settled on, so it needs more starts
_FRESH_EVERY = 5  # rounds, so that other kinds of instance still get a chance
# Where on the noise schedule successive rounds begin. Games differ in which suits them.
_BEGINNINGS = (0.0, 0.6, 0.4, 0.7)
# Refining and a warm start run on past the schedules' end, since noise would undo what they hold.
_REFINING = (0.8, 1.3)
_WARM = (1.3, 1.7)


if TYPE_CHECKING:
    from nashgym.adversaries.learned.shared_learner import SharedLearner

# Updates between evaluations. One at several sizes costs more.
_EVALUATE_EVERY = 4
_EVALUATE_SIZES_EVERY = 12
_CURVE_POINTS = 100  # enough for a smooth figure
_CURVE_DECIMALS = 5  # keeps the record small
_SHAKE = (0.03, 0.12)  # noise on the weights that changes a plan and keeps most of it
_SEEDS = 2**31  # every library takes a seed below this
# Starvation is paid 20, but it is worse for the allocator than any finite ratio.
_STARVED_RANK = 1e4


class Position(NamedTuple):
    round: int
    origin: Literal["fresh", "shaken", "best"]
    progress: float  # along the recipe's schedules; past 1 they go on falling


class Best(NamedTuple):
    """A policy, its learner's state, and its deterministic episode's log ratio in each match."""

    policy: Policy
    state: dict[str, np.ndarray]
    log_ratios: list[float]


def _rank(log_ratios: list[float]) -> float:
    return float(np.minimum(log_ratios, _STARVED_RANK).mean())


def position(run: folder.Run, steps: int, spent: float) -> Position:
    """Return where an island is, given its steps and the part of the budget that is spent."""
    if run.warm_start:
        return Position(0, "best", _along(_WARM, spent))
    length = run.recipe.round_length * run.agents * run.items * run.items
    if run.sizes:
        an_update = run.recipe.envs * len(run.allocators) * sum(items for _, items in run.sizes)
        length = run.recipe.round_length * an_update
    if not length:
        return Position(0, "fresh", spent)
    if spent >= _LAST_ROUND_AT:
        part = (spent - _LAST_ROUND_AT) / (1 - _LAST_ROUND_AT)
        return Position(-1, "best", _along(_REFINING, part))
    number, part = divmod(steps / length, 1)
    if number == 0:  # a short budget must still see the noise fall
        part = max(part, spent / _LAST_ROUND_AT)
    fresh_until = _FRESH_UNTIL_IN_ES if run.recipe.algorithm == "es" else _FRESH_UNTIL
    fresh = spent < fresh_until or number % _FRESH_EVERY == 0
    beginning = _BEGINNINGS[int(number) % len(_BEGINNINGS)]
    return Position(int(number), "fresh" if fresh else "shaken", _along((beginning, 1), part))


def _along(span: tuple[float, float], part: float) -> float:
    return span[0] + (span[1] - span[0]) * min(part, 1)


class Trainer:
    """A training run, whose `searches` keep the hardest instances that were played in each match.

    The matches go size by size, from the largest, and allocator by allocator within a size. It is
    one of `islands` that share the budget.
    """

    def __init__(
        self,
        matches: list[Match],
        run: folder.Run,
        budget: Budget,
        island: int = 0,
        islands: int = 1,
    ) -> None:
        self.matches = matches
        self.run = run
        self.budget = budget
        self.islands = islands
        self._own_steps = run.steps // islands
        self._updates = 0
        self._rng = np.random.default_rng([run.seed, run.steps, island])
        self.searches = [Search(match, budget, self._rng, method="training") for match in matches]
        self.largest = self.searches[: len(run.allocators)]
        self._env = _RecordingEnv(run, self.largest)
        self._round = position(run, self._own_steps, self.spent).round
        self._next_point = self.spent
        self._learner = self._new_learner()
        self.best = Best(self._learner.policy(), self._learner.state(), [-math.inf])
        self.evaluate()

    @property
    def spent(self) -> float:
        """The part of the budget that is gone, if the other islands keep pace with this one."""
        if self.budget.evaluations is None:
            return self.run.spent_of(self.budget)
        return self._own_steps * self.islands / self.budget.evaluations

    def imitate(self, values: Floats) -> None:
        assert isinstance(self._learner, Learner)
        imitate(self._learner, self.matches[0], values, self._rng)
        self.evaluate()

    def adopt(self, policy: Policy) -> None:
        try:
            self._learner.adopt(policy)
        except ValueError:
            raise InputError("the warm start's layers are not the recipe's") from None
        self.evaluate()

    def train_until(
        self, end: float, after_update: Callable[[], bool], logger: Logger | None = None
    ) -> bool:
        """Train until the part `end` of the budget is spent, and return whether it was stopped.

        It stops if `after_update` returns True. Only the island with a `logger` draws the curve.
        """
        run = self.run
        last = time.perf_counter()
        while self.spent < end:
            now_at = position(run, self._own_steps, self.spent)
            if now_at.round != self._round:
                self._begin_round(now_at)
            self._env.seconds_stepping = 0
            steps = self._learner.train_a_little(now_at.progress)
            self._own_steps += steps
            self._updates += 1
            run.steps += steps
            run.env_seconds += self._env.seconds_stepping
            now = time.perf_counter()
            run.seconds = run.seconds + now - last
            last = now
            if logger and min(self._next_point, 1) <= self.spent:
                self._add_point(self.evaluate(), logger)
                self._next_point += 1 / _CURVE_POINTS
            elif self._updates % (_EVALUATE_SIZES_EVERY if run.sizes else _EVALUATE_EVERY) == 0:
                self.evaluate()
            if after_update():
                return True
        return False

    def finish(self, logger: Logger) -> None:
        """Mark the run as finished. Its curve ends with what all the islands found."""
        score = self.evaluate()
        if self.islands > 1:
            self._add_point(score, logger)
        self.run.finished = True

    def consider(self, other: Best) -> None:
        """Keep `other` if it is better than the best so far."""
        if _rank(other.log_ratios) > _rank(self.best.log_ratios):
            self.best = other
            self._keep_ratios(other.log_ratios)

    def record(self, finds: list[Find | None]) -> None:
        """Keep another island's hardest instance in each match, where it is harder."""
        for search, find in zip(self.searches, finds, strict=True):
            if find:
                search.record(find.values[None], np.array([find.log_ratio]))

    def return_to_best(self) -> None:
        self._learner.restore(self.best.state)

    def _add_point(self, score: float, logger: Logger) -> None:
        run = self.run
        count = len(self.largest)
        best = np.reshape([search.best for search in self.searches], (-1, count)).max(axis=1)
        hardest = float(np.where(best < math.inf, best, STARVED_LOG_RATIO).mean())
        point = {"mean": self._env.mean_return, "deterministic": score, "hardest": hardest}
        rounded = [round(log_ratio, _CURVE_DECIMALS) for log_ratio in point.values()]
        run.curve.append([run.steps, round(run.seconds, 2), *rounded])
        for name, log_ratio in point.items():
            logger.record(f"log_ratio/{name}", log_ratio)
        logger.dump(run.steps)

    def estimate_ratios(self) -> None:
        """Play the best policy afresh against randomised rules, since luck helped to pick it."""
        log_ratios = list(self.best.log_ratios)
        estimated = set()
        for index, match in enumerate(self.matches):
            if match.is_randomised:
                careful = Match(match.allocator, match.game, Runs.for_estimate(match.game.items))
                played = self.best.policy.play(careful, np.zeros(1), self._rng)
                log_ratios[index] = played.log_ratios[0]
                estimated.add(match.allocator.spec)
        self.run.estimated = sorted(estimated)
        self._keep_ratios(log_ratios)

    def save(self, out: Path) -> None:
        states = {"now": self._learner.state(), "best": self.best.state}
        arrays = {
            f"{which}:{key}": array
            for which, state in states.items()
            for key, array in state.items()
        }
        write_arrays(out / folder.CHECKPOINT, arrays)
        folder.write_folder(out, self.run, self.best.policy)

    def save_sb3_model(self, out: Path) -> None:
        self.return_to_best()
        write_atomically(out / folder.SB3_MODEL, self._learner.as_zip())

    def resume(self, out: Path) -> None:
        stored = read_arrays(out / folder.CHECKPOINT)
        try:
            for which in ("best:", "now:"):
                self._learner.restore(
                    {k.removeprefix(which): v for k, v in stored.items() if k.startswith(which)}
                )
                self.evaluate()
        except (RuntimeError, ValueError) as error:
            raise InputError(
                f"{out / folder.CHECKPOINT} is not of this recipe's network"
            ) from error

    def _begin_round(self, at: Position) -> None:
        self._round = at.round
        self._learner = self._new_learner()
        self.run.restarts.append(self.run.steps)
        if at.origin != "fresh":
            self.return_to_best()
        if at.origin == "shaken":
            self._learner.shake(self._rng.uniform(*_SHAKE))

    def _new_learner(self) -> "Learner | SharedLearner":
        run = self.run
        seed = int(self._rng.integers(_SEEDS))
        if not run.sizes:
            return Learner(run.recipe, self._env, run.items, seed)
        from nashgym.adversaries.learned import shared_learner  # needs sb3-contrib

        kind = shared_learner.LEARNERS[run.recipe.algorithm]
        return kind(run.recipe, self._env, self.searches, seed)

    def evaluate(self) -> float:
        """Return the mean log ratio of the deterministic episodes. The best policy is kept."""
        policy = self._learner.policy()
        batches = [policy.play(match, np.zeros(1), self._rng) for match in self.matches]
        for search, batch in zip(self.searches, batches, strict=True):
            search.record(batch.episodes.values, batch.log_ratios.copy())
        log_ratios = [float(batch.log_ratios[0]) for batch in batches]
        self.consider(Best(policy, self._learner.state(), log_ratios))
        return float(np.mean([batch.paid[0] for batch in batches]))

    def _keep_ratios(self, log_ratios: list[float]) -> None:
        count = len(self.largest)
        ratios = [finite_or_none(math.exp(log_ratio)) for log_ratio in log_ratios]
        self.run.ratios = ratios[:count]
        if self.run.sizes:
            by_size = [ratios[first : first + count] for first in range(0, len(ratios), count)]
            self.run.ratios_by_size = by_size[::-1]


class _RecordingEnv(SB3VecEnv):
    def __init__(self, run: folder.Run, searches: list[Search]) -> None:
        rules = [search.match.allocator for search in searches]
        game = searches[0].game
        count = len(rules) if run.sizes else run.recipe.envs  # a shared one has its own batches
        super().__init__(count, rules, **game.options._asdict(), **run.recipe.env)
        for batch, search in zip(self.batches, searches, strict=True):
            batch.match = search.match  # with a randomised rule's runs
        self._searches = searches
        self.mean_return = 0.0

    def on_episodes_over(self) -> None:
        self.mean_return = float(np.mean([batch.paid.mean() for batch in self.batches]))
        for search, batch in zip(self._searches, self.batches, strict=True):
            if search.best < math.inf:
                search.record(batch.episodes.values, batch.log_ratios.copy())


@contextlib.contextmanager
def lean_torch() -> Iterator[None]:
    """Run torch on one thread, without argument checks: on small networks both only cost time."""
    distribution = torch.distributions.Distribution
    threads = torch.get_num_threads()
    validating = distribution._validate_args
    torch.set_num_threads(1)
    distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        distribution.set_default_validate_args(validating)
