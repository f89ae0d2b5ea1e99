"""One allocator on one instance, beside the optimum."""

import math
from functools import cached_property

import numpy as np

from nashgym.allocators.entrant import Entrant
from nashgym.allocators.guarantee import Facts
from nashgym.arrays import Floats, Json
from nashgym.display import Block, Displayable, finite_or_none
from nashgym.game import narration
from nashgym.game.bounds import Bound, bounds_on
from nashgym.game.measures import measures_of, spending
from nashgym.game.referee import play_instance
from nashgym.instance import Instance
from nashgym.objectives.base import LARGEST_LOG_RATIO, Objective
from nashgym.objectives.nash import Nash, log_nash_ratio
from nashgym.offline.optimum import Optimum, solve


class Replay(Displayable):
    """What an allocator did on an instance.

    Attributes:
        instance: what was played.
        allocator, objective: their specs.
        ratio, log_ratio: a lower bound, from a feasible hindsight allocation. Both are infinite
            if an agent starved.
        starved: the indices of the agents who got nothing that they value.
        shares: each agent's fraction of each item.
        utilities: each agent's utility.
        optimum: the allocation of highest Nash welfare.
        notes: how the instance was read and played.
    """

    def __init__(
        self,
        instance: Instance,
        entrant: Entrant,
        objective: Objective,
        seed: int = 0,
        optimum: Optimum | None = None,
    ) -> None:
        self.instance, self.allocator, self.objective = instance, entrant.spec, objective.spec
        self._entrant, self._objective, self._seed = entrant, objective, seed
        self._play = play = play_instance(entrant, instance, seed)
        self.shares, self.utilities = play.shares[0], play.utilities[0]
        self.starved: list[int] = np.flatnonzero(self.utilities == 0).tolist()
        self.optimum = optimum or solve(instance)
        if isinstance(objective, Nash) and not self.starved:  # spares a second solve
            found = log_nash_ratio(self.optimum.utilities, self.utilities, play.budgets)
            self.log_ratio = min(max(float(found), 0.0), LARGEST_LOG_RATIO)
        else:
            self.log_ratio = float(objective.log_ratios(play)[0])
        self.ratio = math.exp(self.log_ratio)
        self.notes = list(instance.notes)
        if entrant.may_use_predictions:
            self.notes += narration.on_predictions(instance)
        self.notes += narration.on_underflow(self)
        if entrant.runs > 1:
            self.notes.append(
                f"An estimate: the shares are the mean of {entrant.runs} seeded runs."
            )

    @property
    def allocation(self) -> Floats:
        """The amount of each item that each agent got."""
        return self.shares * self.instance.supplies[:, None]

    @cached_property
    def measures(self) -> dict[str, float | None]:
        """Utility ratio, harmonic ratio, envy, proportionality, regret and spending."""
        return measures_of(self._play, self.optimum.utilities)

    @cached_property
    def bounds(self) -> list[Bound]:
        """The allocator's guarantees on this objective that cover this instance."""
        facts = Facts(self.instance, self.optimum.impartiality)
        return bounds_on(self._entrant, self._objective, facts, self.ratio)

    def repeats(self) -> bool:
        """False if another seed gives other shares, and these are not a mean of many runs."""
        if self._entrant.is_built_in or self._entrant.runs > 1:
            return True
        again = play_instance(self._entrant, self.instance, self._seed + 1)
        return np.allclose(again.shares[0], self.shares)

    def verdict(self) -> list[Block]:
        """The ratio, the bounds beside it, and who lost."""
        return [
            narration.headline(self, self._objective.title),
            *(bound.sentence() for bound in self.bounds),
            narration.who_lost(self),
        ]

    def summary(self) -> list[Block]:
        return [
            f"{self.allocator} on {narration.size_of(self.instance)}",
            *self.notes,
            narration.item_table(self),
            narration.agent_table(self),
            *self.verdict(),
            narration.measures_line(self.measures),
            narration.instance_line(self.instance, self.optimum),
        ]

    def to_json(self) -> Json:
        return {
            "allocator": self.allocator,
            "objective": self.objective,
            "ratio": finite_or_none(self.ratio),
            "log_ratio": finite_or_none(self.log_ratio),
            "starved": self.starved,
            "utilities": self.utilities.tolist(),
            "spending": [finite_or_none(paid) for paid in spending(self._play).mean(axis=0)],
            "measures": {name: finite_or_none(value) for name, value in self.measures.items()},
            "bounds": [bound.to_json() for bound in self.bounds],
            **instance_json(self.instance, self.optimum),
            "notes": self.notes,
        }


def instance_json(instance: Instance, optimum: Optimum) -> Json:
    return {
        "agents": instance.agents,
        "items": instance.items,
        "agent_names": instance.agent_names and list(instance.agent_names),
        "balance": finite_or_none(instance.balance),
        "impartiality": finite_or_none(optimum.impartiality),
        "epsilon": instance.epsilon,
        "optimal_utilities": optimum.utilities.tolist(),
        "gap": optimum.gap,
    }
