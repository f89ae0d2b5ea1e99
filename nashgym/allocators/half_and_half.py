import math

import numpy as np

from nashgym.allocators.base import ALLOCATORS, Setting
from nashgym.allocators.guarantee import Facts, Guarantee
from nashgym.allocators.guessing import GuessingAllocator
from nashgym.core.arrays import Floats
from nashgym.numeric.fill_gradient import fill_gradient
from nashgym.numeric.sparse import Pullback, SparseValues
from nashgym.numeric.water_filling import fill_run, water_fill


@ALLOCATORS.register("half-and-half")
class HalfAndHalf(GuessingAllocator):
    """Share half equally; water-fill half on a base from the value seen (Huang et al. 2023, Alg 1,
    2).

    The base is all value seen, this item included, over 2λN², plus the utility from the
    water-filled halves. `ratio` is λ, a bound on the balance.

    Args:
        ratio: the bound that it is told. Without it, it mixes all the guesses.
        sample: draw one guess, in place of the mixture.
        seed: that of the draw.
    """

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self.seen = 0 * setting.predictions[..., :1]

    def allocate(self, values: Floats, utilities: Floats) -> Floats:
        self.seen = self.seen + values.sum(axis=-1, keepdims=True)
        return super().allocate(values, utilities) + (0 * values + 1) / (2 * self.setting.agents)

    def split(self, ratio: float, values: Floats, state: Floats) -> Floats:
        anticipated = self.seen / (2 * self.setting.agents**2) / ratio
        greedy = water_fill(values, anticipated + state, self.setting.weights, 0.5)
        state += greedy * values
        return greedy

    def allocate_run(self, values: Floats, utilities: Floats) -> Floats:
        arriving = np.einsum("bti->bt", values)
        arriving[:, :1] += self.seen[:, -1:]
        self.seen = arriving.cumsum(axis=1)
        return super().allocate_run(values, utilities) + 0.5 / self.setting.agents

    def split_run(self, ratio: float, values: Floats, state: Floats) -> Floats:
        anticipated = self.seen[..., None] / (2 * self.setting.agents**2) / ratio
        return fill_run(values, anticipated, state, self.setting.weights, 0.5)

    def gradient(self, stream: SparseValues) -> tuple[Floats, Pullback]:
        weights = self.setting.weights
        agents = self.setting.agents
        seen = stream.sum_by_item(stream.values).cumsum()[stream.items]

        def play(part: float) -> tuple[Floats, Pullback]:
            def through_seen(in_base: Floats) -> Floats:
                later = stream.sum_by_item(in_base)[::-1].cumsum()[::-1]
                return part * later[stream.items] * stream.values

            options = {"head_start": part * seen, "reserve": 0.5 / agents}
            return fill_gradient(stream, weights, 0.5, through_head_start=through_seen, **options)

        plays = [(p, *play(1 / (2 * agents**2) / ratio)) for ratio, p, _ in self.guesses]
        return (
            np.sum([p * utilities for p, utilities, _ in plays], axis=0),
            lambda slopes: np.sum([pullback(p * slopes) for p, _, pullback in plays], axis=0),
        )

    def guarantees(self) -> list[Guarantee]:
        if self.sample:
            return []
        known = self.ratio is not None
        return [
            Guarantee(
                "4 ln(4λ²N³)" if known else "4 ln(4λ²N³) / p for the right guess λ",
                self._bound,
                lambda facts: facts.equal_weights and facts.is_balanced(self.mixture()[-1][0]),
                assumes="totals within a factor λ, equal weights",
                source="Huang et al. 2023, Thm 5" if known else "Huang et al. 2023, Thm 7",
            )
        ]

    def _bound(self, facts: Facts) -> float:
        ratio, chance = next(pair for pair in self.mixture() if facts.is_balanced(pair[0]))
        return 4 * (math.log(4 * facts.agents**3) + 2 * math.log(ratio)) / chance
