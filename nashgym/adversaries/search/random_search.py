from nashgym.adversaries.base import ADVERSARIES, Adversary
from nashgym.adversaries.hunt import Hunt
from nashgym.adversaries.search.sampling import batch_size, random_instances


@ADVERSARIES.register("random")
class RandomSearch(Adversary):
    """Independent random instances: the baseline."""

    def run(self, hunt: Hunt) -> None:
        while True:
            hunt.evaluate(random_instances(hunt.game, batch_size(hunt.game), hunt.rng))
