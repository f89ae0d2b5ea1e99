"""`attack` searches for a hard instance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nashgym.adversaries.base import Adversary
from nashgym.adversaries.lookup import AGENT_LIBRARY, AdversaryLike, as_adversary, shipped
from nashgym.adversaries.search.auto import Auto, Polished
from nashgym.adversaries.search.doubts import doubts_of, merged_trace
from nashgym.adversaries.search.enlargements import carried
from nashgym.adversaries.search.islands import THE_START, Islands, Standing
from nashgym.adversaries.search.probes import market_of
from nashgym.adversaries.search.runtime import Budget, Find
from nashgym.adversaries.search.steps import steps_of
from nashgym.adversaries.search.warmup import warm_up
from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.arrays import Floats
from nashgym.core.display import Alert
from nashgym.core.errors import Interrupted, NashgymError, require, whole_number
from nashgym.core.instance import Instance, origin_of
from nashgym.core.progress import Progress, silent
from nashgym.envs.hidden import Allocators, as_list
from nashgym.files import load
from nashgym.game.game import Game, GameOptions, JointMatch, Match, make_match
from nashgym.game.home_game import notes_on_game, warn_if_away
from nashgym.game.outcome import Outcome
from nashgym.game.runs import SEARCH_RUNS
from nashgym.objectives.base import OBJECTIVES
from nashgym.processes.supervisor import deferred_interrupt
from nashgym.processes.workers import job_count
from nashgym.results.attack import Attack, JointAttack
from nashgym.results.narration import NOT_REPEATABLE
from nashgym.results.replay import Replay
from nashgym.storage.floor_library import floor_for
from nashgym.studies.estimates import for_estimate, for_search, hardest_on_average
from nashgym.studies.evaluation import joined, labelled, make_replay
from nashgym.studies.stored_game import score_for
from nashgym.studies.ties import Allowance, settle
from nashgym.usercode.calls import watched
from nashgym.usercode.constraints import ConstraintLike
from nashgym.usercode.objectives import ObjectiveLike
from nashgym.usercode.seeds import seeded_globals

DEFAULT_SECONDS = 10.0

_JUST_UNDER = 1 - 1e-9  # a ratio and its logarithm agree to this
_PARTLY_ESTIMATED = "An allocator of the list is randomised, so no ratio was checked exactly."
_SAME_LOG_RATIO = 1e-6  # a replay that is further from the search's score has played differently


@watched
def attack(
    allocator: Allocators,
    constraint: ConstraintLike | None = None,
    agents: int | None = None,
    items: int | None = None,
    *,
    objective: ObjectiveLike | None = None,
    weights: ArrayLike | None = None,
    adversary: AdversaryLike = "auto",
    seconds: float | None = None,
    evaluations: int | None = None,
    seed: int = 0,
    jobs: int | None = 1,
    start: Any = None,
    polish: bool = False,
    patience: float | None = None,
    progress: Progress = silent,
    predictions: str | None = None,
    score: str | None = None,
) -> Attack:
    """Search for the instance on which `allocator` does worst.

    Args:
        allocator: a spec, a function, a class or an object. For a list of them, it searches for the
            one instance with the highest mean log ratio, and returns a `JointAttack`.
        constraint, agents, items, objective, weights: the game. What is not given comes from
            `start`, then from the adversary, and is otherwise balanced:ratio=1, 4 agents, 8 items,
            nash and equal weights. A constraint or an objective may be a function or a class.
        adversary: a spec such as "auto" or "agent:NAME"; a floor; a folder that `train` wrote; a
            stable-baselines3 model, alone or in a pair with its `VecNormalize`; a function from
            observation to action; a `ModelAdversary`; or a generator function.
        seconds, evaluations: the budget; 10 seconds by default. The same seed and evaluations
            give the same instance, whatever `jobs` is.
        jobs: processes to use; None for every core.
        start: an instance to continue from, or anything that `load` reads. A smaller one is
            enlarged in several ways, and the hardest is kept. "agent:NAME" plays that policy first.
        polish: give the adversary a fifth of the budget, and search on from its best.
        patience: the seconds after which one call into your own code is a hang; 20 by default.
        progress: called with the part done and a status.
        seed: that of all randomness.
        predictions: what the allocator is told: the constraint's, "announced", or each instance's
            own totals, "exact". By default those of `start`, or else announced.
        score: of a randomised allocator, the ratio of its "mean-shares", or the geometric mean of
            the ratio of "each-run". By default that of `start`, or else mean-shares.

    On Ctrl-C it raises `Interrupted`, whose `result` is the best so far.
    """
    rules = as_list(allocator)
    budget = Budget.of(seconds, evaluations, DEFAULT_SECONDS)
    seed = whole_number("seed", seed, 0)
    jobs = job_count(jobs)
    player = Polished(as_adversary(adversary)) if polish else as_adversary(adversary)
    options = GameOptions(constraint, agents, items, objective, weights, predictions).checked()
    require(
        start is None or player.searches, f"{player.name} does not search, so it cannot use a start"
    )
    if AGENT_LIBRARY.claims(start):
        match = make_match(rules, *player.complete(shipped(start).complete(options)), score=score)
        warn_if_away(match.members)
        episode = shipped(start).episode(match.announced())
        islands = Islands(player, match, budget, seed, start=episode)
        return run_attack(islands, jobs, progress)
    if start is not None:
        start = load(start)
        options = _completed_from(start, options)
        score = score_for(start, score)
    match = make_match(rules, *player.complete(options), score=score)
    warn_if_away(match.members)
    values = None if start is None else _start_values(start, match, seed)
    return run_attack(Islands(player, match, budget, seed, start=values), jobs, progress)


def run_attack(islands: Islands, jobs: int = 1, progress: Progress = silent) -> Attack:
    """Run the islands, and return their best find after the exact check."""
    with deferred_interrupt() as pressed:
        match = for_search(islands.match, islands.seed)
        if isinstance(match, JointMatch) and islands.adversary.name == "auto":
            match = _watching_thresholds(match, islands.seed)
        budget = islands.budget
        allowance = Allowance()
        if islands.adversary.searches:
            allowance = Allowance.of(match, budget.seconds, one_play=warm_up(match))
        if budget.seconds:
            budget = Budget(budget.seconds - allowance.expected)
        board = replace(islands, match=match, budget=budget).run(jobs, pressed, progress)
        progress(1.0, "checking the best instance exactly")
        finds = [find for standing in board.standings for find in reversed(standing.finds)]
        start = islands.start  # a lucky draw may have displaced it
        if match.is_randomised and start is not None and match.game.admits(start):
            finds.append(Find(0.0, start, THE_START))
        if not finds:
            raise NashgymError(f"no legal instance was found for {match}")
        result = conclude(
            match,
            finds,
            adversary=islands.adversary.spec,
            seed=islands.seed,
            present=islands.adversary.present,
            check_seconds=allowance.check,
            with_scripts=islands.adversary.name == "auto",
            standings=board.standings,
            seconds=board.seconds,
        )
        result = _with_doubts(result, islands.adversary, match.game, board.standings)
    if pressed.is_set():
        raise Interrupted(result)
    return result


def _with_doubts(
    found: Attack, adversary: Adversary, game: Game, standings: Sequence[Standing[Find]]
) -> Attack:
    """Return the result with its trace and doubts. An infinite ratio leaves nothing to doubt."""
    # What search scored above the checked ratio was rounding or luck.
    rises = [(spent, math.exp(log_ratio)) for spent, log_ratio in merged_trace(standings)]
    trace = [(spent, ratio) for spent, ratio in rises if ratio < found.ratio * _JUST_UNDER]
    reached = rises[len(trace)][0] if len(trace) < len(rises) else 1.0
    trace.append((reached, found.ratio))
    if found.ratio == math.inf:
        return replace(found, trace=trace)
    doubts = doubts_of(game, standings) if adversary.searches else []
    if not isinstance(adversary, Auto | Polished):
        doubts.append(f"The adversary was {adversary.spec}, and auto often finds more.")
    if found.is_below_floor:
        doubts.append("The ratio is below the floor, so a harder instance exists.")
    return replace(found, doubts=doubts, trace=trace)


def _watching_thresholds(match: JointMatch, seed: int) -> Match:
    """Return the match in which search probes the first rule that has thresholds, if one has."""
    members = match.members
    with seeded_globals(seed):
        places = (place for place, m in enumerate(members) if market_of(m) or steps_of(m))
        return JointMatch.of(members, next(places, 0))


def conclude(
    match: Match,
    finds: list[Find],
    adversary: str,
    seed: int,
    present: Callable[[Instance, Game], Instance] | None = None,
    check_seconds: float = math.inf,
    with_scripts: bool = False,
    *,
    standings: Sequence[Standing[Find]] = (),
    seconds: float = 0.0,
) -> Attack:
    """Return the best of `finds` that survives the exact check, replayed and labelled.

    `standings` and `seconds` are those of the search that made the finds.
    """
    game = match.game
    best = max(finds, key=lambda find: find.log_ratio)
    match = _with_late_chance(match, best, seed)
    is_randomised = match.is_randomised
    if is_randomised:
        find = hardest_on_average(match, finds, seed, with_scripts)
        verified = False
        note = f"{NOT_REPEATABLE}." if len(match.members) == 1 else _PARTLY_ESTIMATED
    else:
        find, verified, note = settle(match, finds, check_seconds)
    instance = game.instance(find.values)
    instance = present(instance, game) if present else instance
    replays = [_replay(each, instance, adversary, seed) for each in for_estimate(match).members]
    kind: type[Attack] = Attack if len(replays) == 1 else JointAttack
    replay: Any = replays[0] if len(replays) == 1 else joined(replays)
    notes: list[str] = [Alert(note)] if note else []
    notes += dict.fromkeys(note for standing in standings for note in standing.notes)
    for member in match.members:
        notes += [new for new in notes_on_game(member.allocator, game) if new not in replay.notes]
    scripts = (pair for standing in standings for pair in standing.constructions.items())
    constructions = {name: math.exp(log_ratio) for name, log_ratio in scripts}
    return kind(
        instance=replay.instance,
        replay=replay,
        verified=verified,
        repeatable=not is_randomised,
        found_by=find.by,
        evaluations=sum(standing.evaluations for standing in standings),
        seconds=seconds,
        notes=notes,
        _match=str(match),
        # Against a randomised rule, the scripts' ratios are the luck of a few runs.
        constructions={} if is_randomised else constructions,
        _known=floor_for(game),
    )


def _replay(match: Match, instance: Instance, adversary: str, seed: int) -> Replay:
    game = match.game
    replay = make_replay(Outcome(instance, match.allocator, game.objective, seed, runs=match.runs))
    return labelled(
        replay, game.constraint.spec, adversary, seed, prediction_mode=game.prediction_mode
    )


def _with_late_chance(match: Match, find: Find, seed: int) -> Match:
    """Return the match with several runs for a rule whose chance shows only on the find."""
    game = match.game

    def checked(member: Match) -> Match:
        if member.is_randomised or member.allocator.is_deterministic:
            return member
        outcome = Outcome(game.instance(find.values), member.allocator, game.objective, seed)
        is_same = math.isclose(outcome.log_ratio, find.log_ratio, abs_tol=_SAME_LOG_RATIO)
        # The search scores a starvation that rounding decides as 0, and a list by its mean.
        as_searched = is_same or find.log_ratio == 0 or len(match.members) > 1
        if as_searched and not outcome.is_randomised:
            return member
        return replace(member, runs=member.runs.times(SEARCH_RUNS))

    return match.with_each(checked)


def _completed_from(start: Instance, options: GameOptions) -> GameOptions:
    origin = origin_of(start)
    if options.constraint is None and origin.constraint:
        options = options._replace(constraint=CONSTRAINTS.stored(origin.constraint))
    if options.objective is None and origin.objective:
        options = options._replace(objective=OBJECTIVES.stored(origin.objective))
    if options.weights is None and not start.has_equal_weights:
        require(
            options.agents in (None, start.agents),
            f"the start has unequal weights for {start.agents} agents; give --weights for all",
        )
        options = options._replace(weights=start.weights)
    return options.otherwise(
        GameOptions(agents=start.agents, items=start.items, predictions=origin.prediction_mode)
    )


def _start_values(start: Instance, match: Match, seed: int) -> Floats:
    game = match.game
    require(
        start.agents <= game.agents and start.items <= game.items,
        f"the start has {start.agents} agents × {start.items} items; the game cannot be smaller",
    )
    values = np.array(start.worth)
    own_game = replace(game, agents=start.agents, items=start.items, weights=start.weights)
    if not own_game.admits(values):
        values = game.constraint.on_scale(values)
    return carried(match, values, seed)
