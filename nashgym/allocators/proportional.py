import numpy as np

from nashgym.allocators.base import ALLOCATORS, Allocator
from nashgym.allocators.guarantee import Guarantee
from nashgym.core.arrays import Floats
from nashgym.numeric.exact_number import is_exact
from nashgym.numeric.sparse import Pullback, SparseValues


@ALLOCATORS.register("proportional")
class Proportional(Allocator):
    """Shares in proportion to value over predicted total (Banerjee et al. 2022, §3).

    With exact predictions each agent gets at least 1/N of its total, so the ratio is at most N.
    """

    scale_free = True
    needs_predictions = True

    def allocate(self, values: Floats, utilities: Floats) -> Floats:
        if not is_exact(values):
            return _in_proportion(values, self.setting.predictions)
        claims = values / self.setting.predictions
        return claims / claims.sum()

    def allocate_run(self, values: Floats, utilities: Floats) -> Floats:
        return _in_proportion(values, self.setting.predictions[:, None, :])

    def gradient(self, stream: SparseValues) -> tuple[Floats, Pullback]:
        claims = stream.values / self.setting.predictions[stream.agents]
        shares = claims / stream.sum_by_item(claims)[stream.items]

        def pullback(slopes: Floats) -> Floats:
            gains = slopes[stream.agents] * stream.values * shares
            return 2 * gains - shares * stream.sum_by_item(gains)[stream.items]

        return stream.sum_by_agent(stream.values * shares), pullback

    def guarantees(self) -> list[Guarantee]:
        return [
            Guarantee(
                "N",
                lambda facts: facts.agents,
                lambda facts: facts.exact_predictions,
                assumes="exact predictions",
                source="Banerjee et al. 2022, Thm 5",
            )
        ]


def _in_proportion(values: Floats, predictions: Floats) -> Floats:
    """Return the shares, through logarithms where a claim would leave the float range."""
    with np.errstate(all="ignore"):
        claims = values / predictions
        if not 1e-290 < claims.min(where=values > 0, initial=1) <= claims.max() < 1e290:
            logs = np.log(values) - np.log(predictions)
            claims = np.exp(logs - logs.max(axis=-1, keepdims=True, initial=-1e4))
    return claims / np.maximum(np.einsum("...i->...", claims), 1e-300)[..., None]
