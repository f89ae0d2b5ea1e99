"""The quality half of a stress test: filling in the scorecard, beside the published allocators."""

from dataclasses import replace

from nashgym.allocators.entrant import Entrant, as_entrant
from nashgym.arrays import Floats
from nashgym.display import finite_or_none
from nashgym.game.rules import Game
from nashgym.instance import Instance, Origin
from nashgym.studies.stress import quality
from nashgym.studies.stress.character import traits
from nashgym.studies.stress.inquiry import Inquiry
from nashgym.studies.stress.probes import probe
from nashgym.studies.stress.scorecard import WorstCase
from nashgym.studies.stress.seeding import shares_of

_SEARCH_RUNS = 16
_LEAST_EVALUATIONS = 20
# What a search costs for each evaluation, over a bare play and solve.
_SEARCH_OVERHEAD = 1.3


def score(inquiry: Inquiry, games: list[Game]) -> None:
    card, examiner, sandbox = inquiry.card, inquiry.examiner, inquiry.sandbox
    card.traits = inquiry.attempt(lambda entrant: traits(entrant, examiner)) or {}
    sandbox.entrant = replace(sandbox.entrant, runs=_SEARCH_RUNS if examiner.randomised else 1)
    rivals = [as_entrant(spec) for spec in quality.RIVALS if spec != card.allocator]
    library, extra = quality.record_library(), _games_for_guarantees(inquiry, games)
    # A larger game needs more evaluations, and each costs more. The last share is the averages'.
    shares = [game.agents for game in games] + [game.agents / 2 for game in extra] + [1]
    for index, game in enumerate([*games, *extra]):
        if inquiry.keeps_hanging:
            inquiry.note("The other searches were left out, because it hangs.")
            return
        inquiry.show(f"searching {game.constraint.spec} with {game.agents} agents")
        seconds = max(inquiry.left, 0) * shares[index] / sum(shares[index:])
        _search(inquiry, game, rivals if index < len(games) else [], library, seconds)
    if own := inquiry.attempt(lambda entrant: quality.average_case(entrant, examiner.seed)):
        rows = {rival.spec: quality.average_case(rival, examiner.seed) for rival in rivals}
        for name, row in ({card.allocator: own} | rows).items():
            card.average[name] = {stream: finite_or_none(ratio) for stream, ratio in row.items()}


def _games_for_guarantees(inquiry: Inquiry, games: list[Game]) -> list[Game]:
    """A guarantee may be on another objective, or assume less than any of the constraints."""

    def objectives(entrant: Entrant) -> list[str]:
        shares_of(entrant, probe(0, 0), 0)  # constructs it where a hang or a crash is noticed
        return sorted({g.objective for g in entrant.guarantees() if g.kind == "finite"})

    constraints = ["free", *dict.fromkeys(game.constraint.spec for game in games)]
    return [
        quality.game_of(
            inquiry.sandbox.entrant, constraint, games[len(games) // 2].agents, objective
        )
        for objective in inquiry.attempt(objectives) or []
        for constraint in constraints
        if objective != "nash" or constraint == "free"
    ]


def _search(
    inquiry: Inquiry, game: Game, rivals: list[Entrant], library: list[Instance], seconds: float
) -> None:
    """Without rivals, the game is only there to test a guarantee."""
    seed = inquiry.examiner.seed

    def cost_of(entrant: Entrant) -> float:
        return quality.seconds_an_evaluation(replace(game, allocator=entrant))

    def attack(entrant: Entrant) -> tuple[Instance, Floats, float | None]:
        replay = quality.worst_case(replace(game, allocator=entrant), library, evaluations, seed)
        return replay.instance, replay.shares, finite_or_none(replay.ratio)

    if (own_cost := inquiry.attempt(cost_of)) is None:
        return
    affordable = seconds / (own_cost + sum(map(cost_of, rivals))) / _SEARCH_OVERHEAD
    evaluations = max(int(float(f"{affordable:.2g}")), _LEAST_EVALUATIONS)
    if (found := inquiry.attempt(attack, seconds)) is None:
        return
    instance, shares, _ = found
    examiner = inquiry.examiner if rivals else replace(inquiry.examiner, max_ratio=None)
    case = instance.replace(origin=Origin(constraint=game.constraint.spec))
    if fault := inquiry.sandbox.call(lambda entrant: examiner.examine(entrant, case)):
        inquiry.report(fault, examiner)
    if rivals:
        ratios = {rival.spec: attack(rival)[2] for rival in rivals}
        inquiry.card.worst.append(WorstCase(instance, shares, evaluations, ratios))
