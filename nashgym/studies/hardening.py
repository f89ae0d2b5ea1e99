"""`harden`: tune an allocator's parameters against the adversary."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.hunt import Budget
from nashgym.adversaries.islands import Expedition
from nashgym.allocators.entrant import AllocatorLike
from nashgym.arrays import Floats, Json
from nashgym.display import Alert, Block, Displayable, Table, finite_or_none, ratio_text
from nashgym.errors import (
    AllocatorError,
    InputError,
    Interrupted,
    brief,
    require,
    suggest,
    whole_number,
)
from nashgym.game.narration import NOT_REPEATABLE
from nashgym.game.rules import Game, make_game
from nashgym.game.user_players import seeded_globals
from nashgym.processes import job_count
from nashgym.specs import Parameters, type_of
from nashgym.studies.attacking import Attack, run_attack
from nashgym.studies.progress import Progress, part_of, silent

DEFAULT_SECONDS = 120.0

# Of the budget. The rest is shared among the rounds.
_FINAL_ATTACK, _BASELINE_ATTACK = 0.2, 0.15
_TRIALS = 60
_DIGITS = 3


@dataclass(repr=False)
class Hardening(Displayable):
    """`after` and `before` are fresh attacks on the tuned and the starting parameters.

    Both are None if Ctrl-C came first. `rounds` has the attack on each setting that was tried.
    """

    parameters: Parameters
    allocator: str
    rounds: list[Attack]
    before: Attack | None = None
    after: Attack | None = None
    notes: list[str] = field(default_factory=list)

    def summary(self) -> list[Block]:
        rows = [
            [f"{n + 1}", a.replay.allocator, ratio_text(a.ratio)] for n, a in enumerate(self.rounds)
        ]
        blocks: list[Block] = [
            f"Tuned: {self.allocator}",
            Table(["round", "parameters", "worst ratio found"], rows),
            *map(Alert, self.notes),
        ]
        if not (self.before and self.after):
            return [
                *blocks,
                Alert("Stopped before the fresh attack, so these parameters are unchecked."),
            ]
        fresh = [
            [name, a.replay.allocator, ratio_text(a.ratio)]
            for name, a in (("start", self.before), ("tuned", self.after))
        ]
        blocks.append(
            Table(
                ["", "parameters", "worst ratio found"],
                fresh,
                "A fresh, longer attack with a new seed",
            )
        )
        if self.after.ratio >= self.before.ratio:
            blocks.append(Alert("The tuned parameters did no better than the starting ones."))
        return [*blocks, "These are the worst ratios found, not upper bounds."]

    def to_json(self) -> Json:
        def outcome(attack: Attack | None) -> Json | None:
            if attack is None:
                return None
            return {
                "allocator": attack.replay.allocator,
                "ratio": finite_or_none(attack.ratio),
                "starved": attack.starved,
            }

        return {
            "allocator": self.allocator,
            "parameters": self.parameters,
            "ratio": self.after and finite_or_none(self.after.ratio),
            "before": outcome(self.before),
            "after": outcome(self.after),
            "rounds": [outcome(attack) for attack in self.rounds],
            "notes": self.notes,
        }


def harden(
    allocator: AllocatorLike,
    constraint: str | None = None,
    agents: int | None = None,
    items: int | None = None,
    *,
    tune: Mapping[str, tuple[float, float]],
    objective: str | None = None,
    rounds: int = 20,
    seconds: float | None = None,
    evaluations: int | None = None,
    seed: int = 0,
    jobs: int | None = 1,
    progress: Progress = silent,
) -> Hardening:
    """Find parameters, within the ranges of `tune`, with a good worst case.

    Each round picks the parameters that do best on the pool of hard instances, attacks them, and
    adds what it finds. The budget, 120 seconds by default, covers every attack.
    """
    whole = Budget.of(seconds, evaluations, DEFAULT_SECONDS)
    game = make_game(allocator, constraint, agents, items, objective)
    tuner = _Tuner(game, tune, whole, whole_number("seed", seed, 0), job_count(jobs))
    try:
        tuner.play_rounds(whole_number("rounds", rounds, 1), part_of(progress, 0, 0.65))
        result = tuner.result()
        after = tuner.fresh_attack(result.parameters, _FINAL_ATTACK, part_of(progress, 0.65, 0.85))
        result.before = tuner.fresh_attack({}, _BASELINE_ATTACK, part_of(progress, 0.85, 1))
        result.after = after
    except KeyboardInterrupt:
        if not tuner.attacks:
            raise KeyboardInterrupt from None
        raise Interrupted(tuner.result()) from None
    return result


class _Tuner:
    def __init__(
        self,
        game: Game,
        tune: Mapping[str, tuple[float, float]],
        budget: Budget,
        seed: int,
        jobs: int,
    ) -> None:
        declared = game.allocator.declared_parameters()
        require(tune, "give at least one parameter to tune, as in --tune reserve=0:0.9")
        for key, span in tune.items():
            require(
                key in declared,
                f"{game.allocator.name} has no parameter {brief(key)}; {suggest(key, declared)}",
            )
            require(
                type_of(declared[key]) not in (bool, str),
                f"{key} is not a number, so it cannot be tuned",
            )
            require(
                len(span) == 2 and 0 < span[1] - span[0] < math.inf,
                f"the range of {key} is LOW:HIGH with LOW below HIGH, not {brief(span)}",
            )
        self.game, self.budget, self.seed, self.jobs = game, budget, seed, jobs
        self.ranges, self.whole = dict(tune), {key for key in tune if type_of(declared[key]) is int}
        self.rng = np.random.default_rng(seed)
        self.pool: list[Floats] = []
        self.tried: list[Floats] = []
        self.attacks: list[Attack] = []
        self.notes: list[str] = []
        for corner in (0.0, 1.0):  # a range that the allocator refuses fails now
            self._game_with(self._parameters(np.full(len(tune), corner)))

    def play_rounds(self, rounds: int, progress: Progress) -> None:
        part = (1 - _FINAL_ATTACK - _BASELINE_ATTACK) / rounds
        point = np.full(len(self.ranges), 0.5)
        for number in range(rounds):
            game = self._game_with(self._parameters(point))
            start = self.pool[int(self._scores(game).argmax())] if number % 2 else None
            found = self._attack(
                game,
                part,
                self.seed + 1 + number,
                start,
                part_of(progress, number / rounds, (number + 1) / rounds),
            )
            self.tried.append(point)
            self.attacks.append(found)
            self.pool.append(found.instance.values)
            if number + 1 < rounds:
                point = self._best_on_pool()

    def result(self) -> Hardening:
        """Only parameters that were attacked qualify: the pool alone flatters the others."""
        parameters = self._parameters(min(self.tried, key=self._worst))
        spec = self._game_with(parameters).allocator.spec
        return Hardening(parameters, spec, self.attacks, notes=self.notes)

    def fresh_attack(self, parameters: Parameters, part: float, progress: Progress) -> Attack:
        """From a cold start. The pool's instances count too, should one of them be harder."""
        game = self._game_with(parameters)
        found = self._attack(game, part, self.seed + 1_000_003, None, progress)
        scores = self._scores(game)
        if scores.max() <= found.replay.log_ratio:
            return found
        start = self.pool[int(scores.argmax())]
        return self._attack(game, part / 20, self.seed + 1_000_003, start, silent)

    def _attack(
        self, game: Game, part: float, seed: int, start: Floats | None, progress: Progress
    ) -> Attack:
        expedition = Expedition(ADVERSARIES.make("auto"), game, self.budget.part(part), seed, start)
        found = run_attack(expedition, self.jobs, progress)
        require(found.repeatable, NOT_REPEATABLE)
        return found

    def _best_on_pool(self) -> Floats:
        """Random search over the ranges, and then ever closer around the best."""
        size = len(self.ranges)
        best = min(
            [*self.tried, *self.rng.uniform(-0.1, 1.1, (_TRIALS, size)).clip(0, 1)], key=self._worst
        )
        for width in (0.1, 0.03, 0.01):
            near = (best + width * self.rng.standard_normal((_TRIALS // 2, size))).clip(0, 1)
            best = min([best, *near], key=self._worst)
        return best

    def _worst(self, point: Floats) -> tuple[int, float]:
        try:
            scores = self._scores(self._game_with(self._parameters(point)))
        except (AllocatorError, InputError) as error:
            self.notes = self.notes or [f"Parameters that break it were passed over: {error}"]
            return len(self.pool) + 1, math.inf
        return int(np.isinf(scores).sum()), float(scores.max(where=scores < np.inf, initial=0))

    def _scores(self, game: Game) -> Floats:
        with seeded_globals(self.seed):
            return game.objective.log_ratios(
                game.play(np.array(self.pool), np.random.default_rng(self.seed))
            )

    def _parameters(self, point: Floats) -> Parameters:
        parameters: Parameters = {}
        for (key, (low, high)), position in zip(self.ranges.items(), point.tolist(), strict=True):
            value = low + position * (high - low)
            rounded = round(value, _DIGITS - math.ceil(math.log10(high - low)))
            parameters[key] = (
                round(value) if key in self.whole else float(min(max(rounded, low), high))
            )
        return parameters

    def _game_with(self, parameters: Parameters) -> Game:
        return replace(self.game, allocator=self.game.allocator.with_parameters(parameters))
