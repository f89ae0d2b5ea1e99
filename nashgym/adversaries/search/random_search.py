from nashgym.adversaries.base import ADVERSARIES, Adversary
from nashgym.adversaries.search.runtime import Search
from nashgym.adversaries.search.sampling import batch_size, random_instances


@ADVERSARIES.register("random")
class RandomSearch(Adversary):
    """Independent random instances: the baseline."""

    def run(self, search: Search) -> None:
        while True:
            search.evaluate(random_instances(search.game, batch_size(search.match), search.rng))
