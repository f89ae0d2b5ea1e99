import numpy as np

from nashgym.allocators.base import ALLOCATORS, Allocator, Setting
from nashgym.allocators.guarantee import Guarantee
from nashgym.core.arrays import Floats
from nashgym.numeric.auction import auction, sell


@ALLOCATORS.register("set-aside-pace")
class SetAsidePace(Allocator):
    """Share half equally; give half whole, by `pace` seeded with Ṽ/(2N) (Yang et al. 2024b, Alg 3).

    This reads the paper's prose: the seed stands for the equal halves, and only the halves won
    at auction add to it.
    """

    scale_free = True
    needs_predictions = True

    def start(self, setting: Setting) -> None:
        super().start(setting)
        # `won` counts whole items, so the seed is doubled too. The bids keep their order.
        self.won = np.zeros_like(setting.predictions)

    def allocate(self, values: Floats, utilities: Floats) -> Floats:
        agents = self.setting.agents
        weights = self.setting.weights
        winner = sell(values, self.setting.predictions / agents + self.won, weights)
        self.won = self.won + winner * values
        return (winner + (0 * values + 1) / agents) / 2

    def allocate_run(self, values: Floats, utilities: Floats) -> Floats:
        agents = self.setting.agents
        weights = self.setting.weights
        winners = auction(values, self.won, weights, head_start=self.setting.predictions / agents)
        return winners / 2 + 0.5 / agents

    def guarantees(self) -> list[Guarantee]:
        return [
            Guarantee(
                "O(log T)",
                None,
                lambda facts: facts.exact_predictions,
                assumes="exact predictions",
                source="Yang et al. 2024b, Lemma 5",
                kind="order only",
            )
        ]
