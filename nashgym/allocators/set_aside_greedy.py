import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nashgym.allocators.base import ALLOCATORS, Allocator, Setting
from nashgym.allocators.guarantee import Facts, Guarantee
from nashgym.core.arrays import Floats
from nashgym.core.errors import require
from nashgym.numeric.fill_gradient import fill_gradient
from nashgym.numeric.sparse import Pullback, SparseValues
from nashgym.numeric.water_filling import fill_run, water_fill


@ALLOCATORS.register("set-aside-greedy")
@dataclass
class SetAsideGreedy(Allocator):
    """Share `reserve` equally; water-fill the rest on a predicted base (Banerjee et al. 2022, Alg
    1).

    The base is `prior`·Ṽ/N plus the utility from the water-filled parts. The paper has both
    parameters at 1/2, and its bound is for those. Its Lemma 4 drops a factor 2 that Lemma 3 has,
    so the guarantee is twice Theorem 1's. The bound as printed is false, and is marked disproved.

    Args:
        reserve: the part of each item that is shared equally.
        prior: the part of its proportional share that an agent counts as having.
    """

    reserve: float = 0.5
    prior: float = 0.5

    scale_free = True
    needs_predictions = True

    def __post_init__(self) -> None:
        require(0 <= self.reserve <= 1, f"reserve must be from 0 to 1, not {self.reserve:g}")
        require(0 <= self.prior <= 1e12, f"prior must be from 0 to 1e12, not {self.prior:g}")

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self.promised = self.prior * setting.predictions / setting.agents
        self.earned = np.zeros_like(setting.predictions)

    def allocate(self, values: Floats, utilities: Floats) -> Floats:
        greedy = water_fill(
            values, self.promised + self.earned, self.setting.weights, 1 - self.reserve
        )
        self.earned = self.earned + greedy * values
        return greedy + self.reserve / self.setting.agents

    def allocate_run(self, values: Floats, utilities: Floats) -> Floats:
        weights = self.setting.weights
        rest = 1.0 - self.reserve
        greedy = fill_run(values, self.promised[:, None], self.earned, weights, rest)
        return greedy + self.reserve / self.setting.agents

    def gradient(self, stream: SparseValues) -> tuple[Floats, Pullback]:
        weights = self.setting.weights
        rest = 1 - self.reserve
        promised = self.promised[stream.agents]
        equal = self.reserve / self.setting.agents
        return fill_gradient(stream, weights, rest, head_start=promised, reserve=equal)

    def guarantees(self) -> list[Guarantee]:
        if (self.reserve, self.prior) != (0.5, 0.5):
            return []
        exact, noisy = "min(ln 2N, ln 2T)", "(Π c)^(1/N) min(ln 2N + mean ln d, ln 2T + ln max d)"
        return [
            *_theorem_1(exact, "exact predictions", lambda facts: facts.exact_predictions),
            *_theorem_1(noisy, "predictions from V/d to cV", lambda f: not f.exact_predictions),
        ]


def _theorem_1(formula: str, assumes: str, holds: Callable[[Facts], bool]) -> list[Guarantee]:
    printed = Guarantee(
        formula,
        printed_bound,
        lambda facts: facts.equal_weights and holds(facts),
        assumes=f"equal weights, {assumes}",
        source="Banerjee et al. 2022, Thm 1 as printed",
        kind="disproved",
    )
    proved = replace(
        printed,
        formula=f"2 {formula}",
        bound=lambda facts: 2 * printed_bound(facts),
        source="Banerjee et al. 2022, Thm 1, doubled as its proof gives",
        kind="finite",
    )
    return [proved, printed]


def printed_bound(facts: Facts) -> float:
    log_over = np.maximum(facts.log_errors, 0)
    log_under = np.maximum(-facts.log_errors, 0)
    by_agents = math.log(2 * facts.agents) + log_under.mean()
    by_items = math.log(2 * facts.items) + log_under.max()
    with np.errstate(over="ignore"):
        return float(np.exp(log_over.mean()) * min(by_agents, by_items))
