"""A user's script: a generator that yields each item's values and is sent its shares."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from nashgym.adversaries.base import Adversary
from nashgym.adversaries.search.runtime import Search
from nashgym.core.arrays import Floats
from nashgym.core.errors import brief, require
from nashgym.core.specs import Parameters, join_spec
from nashgym.game.episodes import Episodes
from nashgym.game.game import GameOptions
from nashgym.usercode.calls import Call, preparing
from nashgym.usercode.lookup import fingerprint


class OwnScript(Adversary):
    """It plays under the constraint's guard, so whatever it yields ends as a legal instance."""

    searches = False

    def __init__(self, name: str, script: Callable[..., Any], parameters: Parameters) -> None:
        self.name, self.spec = name, join_spec(name, parameters)
        self.script, self.parameters = script, parameters

    def complete(self, asked: GameOptions) -> GameOptions:
        return asked.otherwise(GameOptions(constraint="free"))

    def fingerprint(self) -> str:
        return fingerprint(self.name)

    def run(self, search: Search) -> None:
        game = search.game
        episodes, asked = Episodes(search.match, 1, search.rng), np.zeros((game.items, game.agents))
        call, failure = Call("adversary", self.spec), f"adversary {self.spec}"
        with preparing(call, failure):
            moves, shares = self.script(game.agents, game.items, **self.parameters), None
        for item in range(game.items):
            with preparing(call, f"{failure}, item {item + 1}"), contextlib.suppress(StopIteration):
                asked[item] = _checked(moves.send(shares), game.agents)
            episodes.step(asked[None, item])
            shares = episodes.shares[0, item].copy()
        values = episodes.values[0]
        changed = int((~np.isclose(values, asked, rtol=1e-9, atol=0)).any(axis=1).sum())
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
