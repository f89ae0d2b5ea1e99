"""`harden` tunes an allocator's parameters against the adversary."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.search.islands import Islands
from nashgym.adversaries.search.runtime import Budget
from nashgym.core.arrays import Floats
from nashgym.core.errors import (
    AllocatorError,
    InputError,
    Interrupted,
    brief,
    require,
    suggest,
    whole_number,
)
from nashgym.core.progress import Progress, part_of, save_interim, silent
from nashgym.core.specs import Parameters, type_of
from nashgym.game.game import Match, make_match
from nashgym.game.runs import SEARCH_RUNS, Runs
from nashgym.processes.workers import job_count
from nashgym.results.attack import Attack
from nashgym.results.hardening import Hardening
from nashgym.storage.instance_json import to_text
from nashgym.studies.attack import run_attack
from nashgym.usercode.calls import HANG, watched
from nashgym.usercode.constraints import ConstraintLike
from nashgym.usercode.objectives import ObjectiveLike
from nashgym.usercode.rules import AllocatorLike
from nashgym.usercode.seeds import seeded_globals

DEFAULT_SECONDS = 120.0

# Of the budget. The rest is shared among the rounds.
_FINAL_ATTACK = 0.2
_BASELINE_ATTACK = 0.15
_ROUNDS = 1 - _FINAL_ATTACK - _BASELINE_ATTACK
_WARM_SAVING = 20  # an attack from a hard start needs this many times less
_FRESH_SEED = 1_000_003  # added to the seed, and far beyond that of any round

# Parameters are tuned in the unit cube of their ranges.
_CENTRE = 0.5
_TRIALS = 60  # each plays only the pool, so they cost little beside an attack
_OVERSHOOT = 0.1  # draws beyond a range are clipped, so that its ends are tried too
_WIDTHS = (0.1, 0.03, 0.01)  # of the ever closer searches around the best
_DIGITS = 3  # relative to a range, so that a tuned spec is short enough to quote


@watched
def harden(
    allocator: AllocatorLike,
    constraint: ConstraintLike | None = None,
    agents: int | None = None,
    items: int | None = None,
    *,
    tune: Mapping[str, tuple[float, float]],
    objective: ObjectiveLike | None = None,
    weights: ArrayLike | None = None,
    rounds: int = 20,
    seconds: float | None = None,
    evaluations: int | None = None,
    seed: int = 0,
    jobs: int | None = 1,
    patience: float | None = None,
    progress: Progress = silent,
) -> Hardening:
    """Find parameters, within the ranges of `tune`, with a good worst case.

    Each round picks the parameters that do best on the pool of hard instances, attacks them, and
    adds what it finds. The budget is 120 seconds by default.

    Args:
        allocator: a spec, a function, a class or an object.
        constraint, agents, items, objective, weights: the game, as in `attack`.
        tune: the range of each parameter, as in {"reserve": (0, 0.9)}.
        rounds: how often it tunes and attacks.
        seconds, evaluations: the budget of all the attacks together.
        seed: that of all randomness.
        jobs: processes to use; None for every core.
        patience: the seconds after which one call into your own code is a hang; 20 by default.
        progress: called with the part done and a status.
    """
    whole = Budget.of(seconds, evaluations, DEFAULT_SECONDS)
    match = make_match(allocator, constraint, agents, items, objective, weights)
    seed = whole_number("seed", seed, 0)
    tuner = _Tuner(match, tune, budget=whole, seed=seed, jobs=job_count(jobs))
    try:
        tuner.play_rounds(whole_number("rounds", rounds, 1), progress)
        parameters = tuner.best_parameters()
        final = part_of(progress, _ROUNDS, 1 - _BASELINE_ATTACK)
        after = tuner.fresh_attack(parameters, _FINAL_ATTACK, final)
        baseline = part_of(progress, 1 - _BASELINE_ATTACK, 1)
        before = tuner.fresh_attack({}, _BASELINE_ATTACK, baseline)
    except KeyboardInterrupt:
        if not tuner.attacks:
            raise KeyboardInterrupt from None
        raise Interrupted(tuner.result(tuner.best_parameters())) from None
    return tuner.result(parameters, before=before, after=after)


class _Tuner:
    def __init__(
        self,
        match: Match,
        tune: Mapping[str, tuple[float, float]],
        budget: Budget,
        seed: int,
        jobs: int,
    ) -> None:
        declared = match.allocator.declared_parameters()
        require(tune, "give at least one parameter to tune, as in --tune reserve=0:0.9")
        for key, span in tune.items():
            require(
                key in declared,
                f"{match.allocator.name} has no parameter {brief(key)}; {suggest(key, declared)}",
            )
            require(
                type_of(declared[key]) not in (bool, str),
                f"{key} is not a number, so it cannot be tuned",
            )
            require(
                len(span) == 2 and 0 < span[1] - span[0] < math.inf,
                f"the range of {key} is LOW:HIGH with LOW below HIGH, not {brief(span)}",
            )
        self.match = match
        self.budget = budget
        self.seed = seed
        self.jobs = jobs
        self.ranges = dict(tune)
        self.whole = {key for key in tune if type_of(declared[key]) is int}
        self.rng = np.random.default_rng(seed)
        self.pool: list[Floats] = []
        self.tried: list[Floats] = []
        self.attacks: list[Attack] = []
        self.notes: list[str] = []
        for corner in (0.0, 1.0):  # a range that the allocator refuses fails now
            self._match_with(self._parameters(np.full(len(tune), corner)))

    def play_rounds(self, rounds: int, progress: Progress) -> None:
        part = _ROUNDS / rounds
        point = np.full(len(self.ranges), _CENTRE)
        for number in range(rounds):
            match = self._match_with(self._parameters(point))
            start = self.pool[int(self._scores(match).argmax())] if number % 2 else None
            found = self._attack(
                match,
                part,
                seed=self.seed + 1 + number,
                start=start,
                progress=part_of(progress, number * part, (number + 1) * part),
            )
            self.tried.append(point)
            self.attacks.append(found)
            self.pool.append(found.instance.values)
            save_interim(progress, number, self._interim_text)
            if number + 1 < rounds:
                point = self._best_on_pool()

    def best_parameters(self) -> Parameters:
        """Return the best of those that were attacked, since the pool alone flatters the others."""
        return self._parameters(min(self.tried, key=self._worst))

    def result(
        self, parameters: Parameters, before: Attack | None = None, after: Attack | None = None
    ) -> Hardening:
        return Hardening(
            parameters=parameters,
            allocator=self._match_with(parameters).allocator.spec,
            rounds=self.attacks,
            before=before,
            after=after,
            notes=self.notes,
        )

    def fresh_attack(self, parameters: Parameters, part: float, progress: Progress) -> Attack:
        """Return an attack from a cold start, or from the pool if that has a harder instance."""
        match = self._match_with(parameters)
        found = self._attack(
            match, part, seed=self.seed + _FRESH_SEED, start=None, progress=progress
        )
        scores = self._scores(match)
        if scores.max() <= found.replay.log_ratio:
            return found
        start = self.pool[int(scores.argmax())]
        return self._attack(
            match, part / _WARM_SAVING, seed=self.seed + _FRESH_SEED, start=start, progress=silent
        )

    def _interim_text(self) -> str:
        """Return the file of the find against the best parameters so far, which it records."""
        best = min(range(len(self.tried)), key=lambda number: self._worst(self.tried[number]))
        return to_text(self.attacks[best].instance)

    def _attack(
        self, match: Match, part: float, seed: int, start: Floats | None, progress: Progress
    ) -> Attack:
        islands = Islands(ADVERSARIES.make("auto"), match, self.budget.part(part), seed, start)
        found = run_attack(islands, self.jobs, progress)
        if not found.repeatable:  # the pool is then scored on mean shares too
            self.match = replace(self.match, runs=Runs(SEARCH_RUNS))
        return found

    def _best_on_pool(self) -> Floats:
        """Return the best point of a random search over the ranges, and then ever closer in."""
        size = len(self.ranges)
        drawn = self.rng.uniform(-_OVERSHOOT, 1 + _OVERSHOOT, (_TRIALS, size)).clip(0, 1)
        best = min([*self.tried, *drawn], key=self._worst)
        for width in _WIDTHS:
            near = (best + width * self.rng.standard_normal((_TRIALS // 2, size))).clip(0, 1)
            best = min([best, *near], key=self._worst)
        return best

    def _worst(self, point: Floats) -> tuple[int, float]:
        """Return how many of the pool starve an agent, and the worst log ratio of the others."""
        try:
            scores = self._scores(self._match_with(self._parameters(point)))
        except (AllocatorError, InputError) as error:
            if getattr(error, "kind", None) == HANG:
                raise
            self.notes = self.notes or [f"Parameters that break it were passed over: {error}"]
            return len(self.pool) + 1, math.inf
        worst_finite = scores.max(where=scores < np.inf, initial=-math.inf)
        return int(np.isinf(scores).sum()), float(worst_finite)

    def _scores(self, match: Match) -> Floats:
        with seeded_globals(self.seed):
            return match.log_ratios(np.array(self.pool), np.random.default_rng(self.seed))

    def _parameters(self, point: Floats) -> Parameters:
        parameters: Parameters = {}
        for (key, (low, high)), position in zip(self.ranges.items(), point.tolist(), strict=True):
            value = low + position * (high - low)
            rounded = round(value, _DIGITS - math.ceil(math.log10(high - low)))
            parameters[key] = (
                round(value) if key in self.whole else float(min(max(rounded, low), high))
            )
        return parameters

    def _match_with(self, parameters: Parameters) -> Match:
        return replace(self.match, allocator=self.match.allocator.with_parameters(parameters))
