"""A user's script: a generator that yields each item's values and is sent its shares."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from nashgym.adversaries.base import Adversary, Terms
from nashgym.adversaries.hunt import Hunt
from nashgym.arrays import Floats
from nashgym.errors import InputError, NashgymError, brief, require
from nashgym.game.episodes import Episodes
from nashgym.specs import Parameters, join_spec
from nashgym.user_code import describe_exception, fingerprint


class OwnScript(Adversary):
    """It plays under the constraint's guard, so whatever it yields ends as a legal instance."""

    searches = False

    def __init__(self, name: str, script: Callable[..., Any], parameters: Parameters) -> None:
        require(
            inspect.isgeneratorfunction(script),
            f"the adversary {name} must be a generator function of (agents, items)",
        )
        self.name, self.spec = name, join_spec(name, parameters)
        self.script, self.parameters = script, parameters

    def terms(self, asked: Terms) -> Terms:
        return asked.otherwise(Terms(constraint="free"))

    def fingerprint(self) -> str:
        return fingerprint(self.name)

    def run(self, hunt: Hunt) -> None:
        game = hunt.game
        episodes, asked = Episodes(game, 1, hunt.rng), np.zeros((game.items, game.agents))
        try:
            moves, shares = self.script(game.agents, game.items, **self.parameters), None
            for item in range(game.items):
                try:
                    asked[item] = self._checked(moves.send(shares), item, game.agents)
                except StopIteration:
                    asked[item] = 0
                episodes.step(asked[None, item])
                shares = episodes.shares[0, item].copy()
        except NashgymError:
            raise
        except Exception as error:
            raise InputError(f"adversary {self.spec} raised {describe_exception(error)}") from error
        values = episodes.values[0]
        changed = int((~np.isclose(values, asked, rtol=1e-9, atol=0)).any(axis=1).sum())
        if changed:
            hunt.notes.append(f"{changed:,} items were changed to fit {game.constraint.spec}.")
        hunt.offer(values)

    def _checked(self, item_values: Any, item: int, agents: int) -> Floats:
        values = np.asarray(item_values, dtype=float)
        require(
            values.shape == (agents,) and np.isfinite(values).all() and (values >= 0).all(),
            f"adversary {self.spec}, item {item + 1}: {brief(item_values)} is not {agents} finite, "
            "non-negative values",
        )
        return values
