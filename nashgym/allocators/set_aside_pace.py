import numpy as np

from nashgym.allocators.base import ALLOCATORS, BuiltInAllocator, Setting
from nashgym.allocators.guarantee import Guarantee
from nashgym.arrays import Floats
from nashgym.kernels.auction import auction


@ALLOCATORS.register("set-aside-pace")
class SetAsidePace(BuiltInAllocator):
    """Share half equally; give half whole, by `pace` seeded with Ṽ/(2N) (Worlds Alg 3).

    This reads the paper's prose: the seed stands for the equal halves, and only the halves won
    at auction add to it.
    """

    scale_free = True
    needs_predictions = True

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self.won = np.zeros_like(setting.predictions)

    def allocate_run(self, values: Floats, utilities: Floats) -> Floats:
        agents, weights = self.setting.agents, self.setting.weights
        # `won` counts whole items, so the seed is doubled too. The bids keep their order.
        winners = auction(values, self.won, weights, head_start=self.setting.predictions / agents)
        return winners / 2 + 0.5 / agents

    def guarantees(self) -> list[Guarantee]:
        return [
            Guarantee(
                "O(log T)",
                None,
                lambda facts: facts.exact_predictions,
                assumes="exact predictions",
                source="Worlds Lemma 5",
                kind="order only",
            )
        ]
