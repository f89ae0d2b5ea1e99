"""Scripts, and how they are played: the papers' constructions, and a user's own generator."""

import contextlib
from collections.abc import Callable, Generator, Iterator
from typing import Any

import numpy as np

from nashgym.adversaries.base import Adversary
from nashgym.adversaries.search.runtime import Search
from nashgym.constraints.base import Constraint
from nashgym.core.arrays import Floats, Ints
from nashgym.core.errors import InputError, brief, require
from nashgym.core.specs import Parameters, join_spec
from nashgym.game.episodes import Episodes
from nashgym.game.game import Game, GameOptions, Match, check_size
from nashgym.usercode.calls import Call, preparing
from nashgym.usercode.constraints import as_constraint
from nashgym.usercode.lookup import fingerprint

# Yields runs of items (items × agents), and is sent the allocator's shares of each run.
Moves = Generator[Floats, Floats, None]

_NEAR_TIE = 1 + 1e-12  # amounts within this factor differ only by rounding
_UNCHANGED = 1e-9  # the guard's own rounding is no change to an item
LEAST_PARAMETER = 1e-99  # a smaller value would leave the float range in a script's products


class Script(Adversary):
    """A construction. It is played as written or refused, never bent to fit a constraint."""

    searches = False
    default_agents = 4
    built_for = "nash"

    def home(self) -> str:
        """Return the constraint that it plays under when none is given."""
        return "balanced:ratio=1"

    def length(self, agents: int, items: int | None, constraint: Constraint) -> int:
        """Return the number of items that it uses, out of `items` if that is given.

        Raise if `agents` won't do.
        """
        raise NotImplementedError

    def moves(self, game: Game) -> Moves:
        raise NotImplementedError

    def complete(self, asked: GameOptions) -> GameOptions:
        constraint = self.home() if asked.constraint is None else asked.constraint
        agents = asked.agents or self.default_agents
        check_size(agents, asked.items or 1)
        try:
            needed = self.length(agents, asked.items, as_constraint(constraint))
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        require(
            needed <= (asked.items or needed),
            f"{self.name} needs {needed:,} items for {agents} agents, not {asked.items}",
        )
        return asked._replace(constraint=constraint, agents=agents, items=asked.items or needed)

    def build(self, match: Match, rng: np.random.Generator) -> Floats:
        """Play against the allocator. Items left over are ones that nobody values.

        The totals are not known yet, so it is told the announced predictions in every game.
        Against a list, it plays each allocator, and returns what is hardest for all.
        """
        if len(match.members) > 1:
            built = np.array([self.build(member, rng) for member in match.members])
            legal = built[[match.game.admits(values) for values in built]]
            return np.asarray(
                legal[match.log_ratios(legal, rng).argmax()] if len(legal) else built[0]
            )
        game = match.game
        self.complete(game.options)
        referee = match.announced().referee(1, rng)
        values = np.zeros((game.items, game.agents))
        played = 0
        moves = self.moves(game)
        try:
            run = next(moves)
            while True:
                values[played : played + len(run)] = run
                offered = values[None, played : played + len(run)].copy()
                played += len(run)
                run = moves.send(referee.offer(offered)[0])
        except StopIteration:
            return values

    def proposals(self, episodes: Episodes) -> Iterator[Floats]:
        """Yield the items of one episode as `build` makes them. Play each before the next."""
        game = episodes.game
        moves = self.moves(game)
        with contextlib.suppress(StopIteration):
            run = next(moves)
            while True:
                yield from run
                played = episodes.played
                run = moves.send(episodes.shares[0, played - len(run) : played].copy())
        yield from np.zeros((game.items - episodes.played, game.agents))

    def check(self, values: Floats, game: Game) -> None:
        """Raise `InputError` if what it has played is illegal."""
        problem = game.violation(values)
        require(
            problem is None,
            f"{self.name} does not fit {game.constraint.spec}: {problem}; it fits {self.home()}",
        )

    def run(self, search: Search) -> None:
        game = search.game
        values = self.build(search.match, search.rng)
        self.check(values, game)
        if unused := int((~values.any(axis=1)).sum()):
            search.notes.append(f"{self.name} leaves {unused:,} of the items without value.")
        if game.tells_totals and any(
            member.allocator.may_use_predictions for member in search.match.members
        ):
            search.notes.append(
                f"{self.name} was built against the announced predictions, since it plays item by "
                "item, and then scored with exact ones."
            )
        if self.built_for not in ("nash", game.objective.name):
            search.notes.append(f"{self.name} is built for --objective {self.built_for}.")
        search.offer(values)


def valued_by(who: Ints | list[int], agents: int, value: Floats | float, copies: int = 1) -> Floats:
    run = np.zeros((copies, agents))
    run[:, who] = value
    return run


def without_least(who: list[int], amounts: Floats) -> tuple[list[int], int]:
    """Return the agents but the one with the least amount, and that one.

    Near ties go to the first.
    """
    least = who[int(np.argmax(amounts[who] <= amounts[who].min() * _NEAR_TIE))]
    return [agent for agent in who if agent != least], least


def in_groups(agents: int, size: int) -> list[list[int]]:
    return [list(range(first, min(first + size, agents))) for first in range(0, agents, size)]


class OwnScript(Adversary):
    """A user's generator, which yields each item's values and is sent its shares.

    It plays under the constraint's guard, so whatever it yields ends as a legal instance.
    """

    searches = False

    def __init__(self, name: str, script: Callable[..., Any], parameters: Parameters) -> None:
        self.name = name
        self.spec = join_spec(name, parameters)
        self.script = script
        self.parameters = parameters

    def complete(self, asked: GameOptions) -> GameOptions:
        return asked.otherwise(GameOptions(constraint="free"))

    def fingerprint(self) -> str:
        return fingerprint(self.name)

    def proposals(self, episodes: Episodes) -> Iterator[Floats]:
        """Yield the items of one episode, before the guard. Play each before the next."""
        game = episodes.game
        call = Call("adversary", self.spec)
        failure = f"adversary {self.spec}"
        with preparing(call, failure):
            moves = self.script(game.agents, game.items, **self.parameters)
            shares = None
        for item in range(game.items):
            asked = np.zeros(game.agents)
            with preparing(call, f"{failure}, item {item + 1}"), contextlib.suppress(StopIteration):
                asked = _checked(moves.send(shares), game.agents)
            yield asked
            shares = episodes.shares[0, item].copy()

    def run(self, search: Search) -> None:
        game = search.game
        episodes = Episodes(search.match, 1, search.rng)
        asked = np.zeros((game.items, game.agents))
        for item, proposed in enumerate(self.proposals(episodes)):
            asked[item] = proposed
            episodes.step(asked[None, item])
        values = episodes.values[0]
        changed = int((~np.isclose(values, asked, rtol=_UNCHANGED, atol=0)).any(axis=1).sum())
        if changed:
            search.notes.append(f"{changed:,} items were changed to fit {game.constraint.spec}.")
        search.offer(values)


def _checked(item: Any, agents: int) -> Floats:
    values = np.asarray(item, dtype=float)
    require(
        values.shape == (agents,) and np.isfinite(values).all() and (values >= 0).all(),
        f"{brief(item)} is not {agents} finite, non-negative values",
    )
    return values
