"""What an adversary is."""

from nashgym.adversaries.search.runtime import Search
from nashgym.core.instance import Instance
from nashgym.core.parts import Part
from nashgym.core.registry import Registry
from nashgym.game.game import Game, GameOptions


class Adversary(Part):
    # Whether it uses its whole budget. One that does not is never run on several cores.
    searches = True

    def complete(self, asked: GameOptions) -> GameOptions:
        """Return `asked` with this adversary's preferences, or raise if it cannot play that."""
        return asked

    def run(self, search: Search) -> None:
        """Offer instances to `search` until it is done. `search` ends the run with its budget."""
        raise NotImplementedError

    def fingerprint(self) -> str:
        """Return a digest of whatever decides its play beyond its spec."""
        return ""

    def present(self, instance: Instance, game: Game) -> Instance:
        """Return the found instance in the form that is saved."""
        return instance


ADVERSARIES: Registry[Adversary] = Registry(
    "adversary",
    "nashgym.adversaries",
    "nashgym.adversaries.search",
    "nashgym.adversaries.scripted",
)
