"""`evaluate` scores an adversary over episodes."""

import contextlib
import copy
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from nashgym.adversaries.base import Adversary
from nashgym.adversaries.learned.player import ModelAdversary, PolicyPlayer
from nashgym.adversaries.lookup import AdversaryLike, FloorPlayer, as_adversary, names_instance
from nashgym.adversaries.scripted.base import Script
from nashgym.adversaries.search.islands import Islands
from nashgym.adversaries.search.runtime import Budget, Find, Search, SearchOver
from nashgym.adversaries.simple_players import FixedInstance, RandomPlay
from nashgym.core.arrays import Floats
from nashgym.core.display import Alert, counted
from nashgym.core.errors import Interrupted, brief, require, suggest, whole_number
from nashgym.core.instance import Instance, checked_score, origin_of
from nashgym.core.progress import Progress, silent
from nashgym.envs.hidden import Allocators, DrawnMatch, as_list, opponent_text
from nashgym.envs.ids import BENCHMARKS, V1_DEFAULTS, EnvId
from nashgym.files import load
from nashgym.game.game import GameOptions, JointMatch, Match
from nashgym.game.home_game import warn_if_away
from nashgym.game.runs import ONE_RUN, Runs
from nashgym.processes.workers import job_count
from nashgym.results.evaluation import Evaluation
from nashgym.results.narration import on_doubts
from nashgym.studies.attack import conclude, run_attack
from nashgym.studies.estimates import for_search
from nashgym.usercode.calls import watched
from nashgym.usercode.constraints import ConstraintLike
from nashgym.usercode.objectives import ObjectiveLike
from nashgym.usercode.rules import as_rule
from nashgym.usercode.seeds import seeded_globals

# By default, either kind of adversary takes seconds in a small game.
_EPISODES = 100
_SEARCH_EPISODES = 10
_SEARCH_EVALUATIONS = 20_000

_UPPER_QUANTILE = 0.975  # of a 95% interval
_SCORING_RUNS = 128  # of a randomised rule in each episode; fewer would bias its ratio upwards
_CHECK_SECONDS = 10.0  # a longer exact check of the hardest episode is left to verify
_ROUNDING_LOSS = 1e-3  # of log ratio; an exact check that loses more is worth an alert
_SEEDS = 2**32


@watched
def evaluate(
    allocator: Allocators,
    constraint: ConstraintLike | None = None,
    agents: int | None = None,
    items: int | None = None,
    *,
    adversary: AdversaryLike = "random",
    episodes: int | None = None,
    objective: ObjectiveLike | None = None,
    weights: ArrayLike | None = None,
    predictions: str | None = None,
    seconds: float | None = None,
    evaluations: int | None = None,
    seed: int = 0,
    jobs: int | None = 1,
    patience: float | None = None,
    progress: Progress = silent,
    score: str | None = None,
) -> Evaluation:
    """Score an adversary by the geometric mean of its ratio over episodes, with an interval.

    Args:
        allocator: a spec, a function, a class or an object; a list of them, from which each
            episode draws one that the adversary is not told; or a benchmark id, which is a game.
        constraint, agents, items, objective, weights, predictions: the game, as for `attack`.
        adversary: whatever `attack` takes, or an instance. A policy plays its deterministic
            actions, a floor draws an instance, and a search starts afresh in each episode.
            Without a budget, "random" plays uniform actions in the env.
        episodes: by default 100, or 10 for a search.
        seconds, evaluations: a search's budget in each episode; 20,000 evaluations by default.
        seed: that of all randomness. One seed draws the same allocators for every adversary.
        jobs: processes for a search to use; None for every core.
        patience: the seconds after which one call into your own code is a hang; 20 by default.
        progress: called with the part done and a status.
        score: of a randomised allocator, an episode scores its "mean-shares" over fresh runs, by
            default, or with "each-run" a single fresh run.

    On Ctrl-C it raises `Interrupted`, whose `result` is that of the finished episodes.
    """
    seed = whole_number("seed", seed, 0)
    options = GameOptions(constraint, agents, items, objective, weights, predictions).checked()
    benchmark = _benchmark(allocator)
    if benchmark:
        allocator = benchmark.kwargs["allocator"]
        options = _game_of(benchmark, options)
    has_budget = seconds is not None or evaluations is not None
    if isinstance(adversary, str) and adversary == "random" and not has_budget:
        player: Adversary = RandomPlay((benchmark.kwargs if benchmark else V1_DEFAULTS)["coding"])
    else:
        player = _as_player(adversary)
        if benchmark:
            player = _in_env_of(benchmark, player)
    budget = None
    if player.searches and not isinstance(player, PolicyPlayer):
        budget = Budget(seconds, evaluations if has_budget else _SEARCH_EVALUATIONS)
    require(budget or not has_budget, f"{player.name} does not search here, so it takes no budget")
    if episodes is None:
        episodes = _SEARCH_EPISODES if budget else _EPISODES
    episodes = whole_number("episodes", episodes, 1)
    rules = list(map(as_rule, as_list(allocator)))
    game = player.complete(options).suited_to(rules).make()
    if score is None and isinstance(player, FixedInstance):
        score = origin_of(player.instance).score
    runs = Runs(score=checked_score(score))
    matches = [for_search(Match(rule, game, runs), seed) for rule in rules]
    warn_if_away(matches)
    series = _Series(player, matches, budget, seed, job_count(jobs))
    threshold = benchmark.reward_threshold if benchmark else None
    try:
        for number in range(episodes):
            progress(number / episodes, f"episode {number + 1:,} of {episodes:,}")
            series.play_next()
    except KeyboardInterrupt:
        if not series.log_ratios:
            raise KeyboardInterrupt from None  # an attack's own result is no evaluation
        raise Interrupted(_summarised(series, threshold)) from None
    return _summarised(series, threshold)


def _benchmark(allocator: Allocators) -> EnvId | None:
    """Return the benchmark that `allocator` names, or None if it is not an id."""
    if not isinstance(allocator, str):
        return None
    name = allocator.removeprefix("nashgym:")
    if not name.startswith("nashgym/") or ".py" in name:
        return None
    require(
        name in BENCHMARKS, f"no benchmark has the id {brief(name)}; {suggest(name, BENCHMARKS)}"
    )
    return BENCHMARKS[name]


def _game_of(benchmark: EnvId, asked: GameOptions) -> GameOptions:
    given = [name for name, value in asked._asdict().items() if value is not None]
    require(not given, f"a benchmark id fixes the game, so it takes no {' and no '.join(given)}")
    own = {name: value for name, value in benchmark.kwargs.items() if name in GameOptions._fields}
    # Every field is given, or else an adversary would fill in what it was trained with.
    return GameOptions(**own, weights=[1] * own["agents"], predictions="announced")


def _as_player(adversary: Any) -> Adversary:
    """Make an adversary of an instance, or of whatever `attack` takes."""
    if isinstance(adversary, Instance | np.ndarray):
        return FixedInstance(load(adversary), "the instance")
    if isinstance(adversary, str | os.PathLike) and names_instance(os.fspath(adversary)):
        return FixedInstance(load(adversary), os.fspath(adversary))
    return as_adversary(adversary)


def _in_env_of(benchmark: EnvId, player: Adversary) -> Adversary:
    """Show the benchmark's own env to a function or a model that names no other."""
    if not isinstance(player, ModelAdversary) or player._options:
        return player
    placed = copy.copy(player)
    placed._options = {name: benchmark.kwargs[name] for name in ("coding", "observations")}
    return placed


class _Episode(NamedTuple):
    log_ratio: float
    values: Floats
    drawn: int


@dataclass
class _Series:
    """The episodes so far. Only a search has a `budget`."""

    player: Adversary
    matches: list[Match]
    budget: Budget | None
    seed: int
    jobs: int
    log_ratios: list[float] = field(default_factory=list)
    drawn: list[int] = field(default_factory=list)
    notes: dict[str, None] = field(default_factory=dict)  # in order, and each once
    doubts: list[str] = field(default_factory=list)
    hardest: _Episode | None = None
    _repeating: dict[int, _Episode] = field(default_factory=dict)

    def repeats_against(self, match: Match) -> bool:
        """Return whether every episode against this allocator is known to be the same."""
        is_fixed = isinstance(self.player, Script | PolicyPlayer | FixedInstance)
        return is_fixed and match.allocator.is_deterministic

    def play_next(self) -> None:
        rng = np.random.default_rng([self.seed, len(self.log_ratios)])
        drawn = int(rng.integers(len(self.matches)))
        episode = self._repeating.get(drawn) or self._play(drawn, rng)
        if self.repeats_against(self.matches[drawn]):
            self._repeating[drawn] = episode
        if self.hardest is None or episode.log_ratio > self.hardest.log_ratio:
            self.hardest = episode
        self.drawn.append(drawn)
        self.log_ratios.append(episode.log_ratio)

    def _play(self, drawn: int, rng: np.random.Generator) -> _Episode:
        match = self.matches[drawn]
        with seeded_globals(int(rng.integers(_SEEDS))):
            if self.budget:
                values = self._searched(self.budget, rng)
            else:
                hidden = DrawnMatch(match.allocator, match.game, match.runs, first=self.matches[0])
                find = self._played(hidden, rng)
                if not match.is_randomised:
                    return _Episode(find.log_ratio, find.values, drawn)
                values = find.values
            if match.runs.scores_each:
                one_run = replace(match, runs=ONE_RUN).log_ratios(np.array(values[None]), rng)
                return _Episode(float(one_run[0]), values, drawn)
            return _Episode(_score(match, values, rng), values, drawn)

    def _played(self, match: Match, rng: np.random.Generator) -> Find:
        """Return the episode of an adversary that sees only the allocator's replies."""
        player = self.player
        if isinstance(player, FloorPlayer):
            lottery = player.lottery
            chances = lottery.probabilities / lottery.probabilities.sum()
            index = int(rng.choice(len(chances), p=chances))
            chosen = lottery.part(index, index + 1).enlarged(match.game.agents, match.game.items)
            instance = match.game.instance(chosen.values[0])
            player = FixedInstance(instance, f"instance {index + 1} of {player.name}")
        search = Search(match, Budget(evaluations=1), rng, method=player.name)
        with contextlib.suppress(SearchOver):
            player.run(search)
        require(search.finds, f"{player.name} played no legal instance")
        self.notes |= dict.fromkeys(search.notes)
        return search.finds[-1]

    def _searched(self, budget: Budget, rng: np.random.Generator) -> Floats:
        """Return a search's instance. It sees whole allocators, so it must not know the draw."""
        islands = Islands(
            self.player, JointMatch.of(self.matches), budget, int(rng.integers(_SEEDS))
        )
        found = run_attack(islands, self.jobs)
        self.notes |= dict.fromkeys(found.notes)
        self.doubts = self.doubts or found.doubts  # the first in doubt speaks for the others
        return np.array(found.instance.worth)


def _score(match: Match, values: Floats, rng: np.random.Generator) -> float:
    """Return the log ratio, on runs of a randomised rule that the adversary has not seen."""
    if match.is_randomised:
        match = replace(match, runs=match.runs.estimating(match.game.items, _SCORING_RUNS))
    return Search(match, Budget(evaluations=1), rng).score(values)


def _summarised(series: _Series, threshold: float | None) -> Evaluation:
    matches = series.matches
    game = matches[0].game
    log_ratios = np.array(series.log_ratios)
    drawn = np.array(series.drawn[: len(log_ratios)])  # Ctrl-C may have come between the two
    is_finite = np.isfinite(log_ratios)
    assert series.hardest
    played = Find(series.hardest.log_ratio, series.hardest.values, series.player.name)
    match = matches[series.hardest.drawn]
    checked = conclude(
        match, [played], series.player.spec, series.seed, check_seconds=_CHECK_SECONDS
    )
    notes = [*_notes(series), *series.notes]
    if wrong := checked.replay.wrong_predictions:
        notes.append(wrong.sentence("The hardest episode's ratio"))
    notes += on_doubts(series.doubts)
    if checked.repeatable and checked.replay.log_ratio < played.log_ratio - _ROUNDING_LOSS:
        notes.append(Alert("Rounding decides the hardest episode; in exact play it scores less."))
    elif checked.repeatable and not checked.verified:
        notes += [Alert(f"The hardest episode: {note}") for note in checked.notes]
    return Evaluation(
        ratio=math.exp(_mean(log_ratios)),
        interval=_interval(log_ratios, series),
        episodes=len(log_ratios),
        log_ratios=log_ratios.tolist(),
        drawn=drawn.tolist(),
        starved_episodes=int((~is_finite).sum()),
        ratio_of_rest=_geometric_mean(log_ratios[is_finite]),
        allocators=[match.allocator.spec for match in matches],
        by_allocator=[_geometric_mean(log_ratios[drawn == index]) for index in range(len(matches))],
        adversary=series.player.spec,
        constraint=game.constraint.spec,
        objective=game.objective.spec,
        agents=game.agents,
        items=game.items,
        reward_threshold=threshold,
        share=_mean(log_ratios) / threshold if threshold else None,
        hardest=checked.instance,
        seed=series.seed,
        notes=notes,
        _match=opponent_text(matches),
    )


def _mean(log_ratios: Floats) -> float:
    """Return the mean, which rounding must not move from a value that all episodes share."""
    return float(np.clip(log_ratios.mean(), log_ratios.min(), log_ratios.max()))


def _geometric_mean(log_ratios: Floats) -> float | None:
    return math.exp(_mean(log_ratios)) if len(log_ratios) else None


def _interval(log_ratios: Floats, series: _Series) -> tuple[float, float]:
    count = len(log_ratios)
    mean = _mean(log_ratios)
    is_exact = len(series.matches) == 1 and series.repeats_against(series.matches[0])
    if is_exact or mean == math.inf:
        return math.exp(mean), math.exp(mean)
    if count == 1 or len(set(series.drawn)) < len(series.matches):
        return 1.0, math.inf
    spread = math.sqrt(((log_ratios - mean) ** 2).sum() / (count - 1))
    margin = float(stdtrit(count - 1, _UPPER_QUANTILE)) * spread / math.sqrt(count)
    with np.errstate(over="ignore"):
        return math.exp(max(mean - margin, 0)), float(np.exp(mean + margin))


def _notes(series: _Series) -> Iterator[str]:
    matches = series.matches
    if budget := series.budget:
        effort = f"{budget.seconds:g} s" if budget.seconds else ""
        effort = effort or counted(budget.evaluations or 0, "evaluation")
        yield f"Each episode is a fresh search of {effort}."
        if len(matches) > 1:
            yield "It searches for one instance against the whole list, as attack does."
    if len(set(series.drawn)) < len(matches):
        yield Alert("Some allocator was never drawn, so there is no interval. Play more episodes.")
    elif len(series.log_ratios) > 1 and len(set(series.log_ratios)) == 1:
        yield "Every episode had the same ratio."
    for match in matches:
        if match.is_randomised:
            scored = "one fresh run" if match.runs.scores_each else "its mean shares"
            yield (
                f"{match.allocator.spec} is randomised. The adversary sees its mean replies, and "
                f"an episode scores {scored}."
            )
