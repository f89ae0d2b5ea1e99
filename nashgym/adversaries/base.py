"""What an adversary is."""

from typing import NamedTuple

from nashgym.adversaries.hunt import Hunt
from nashgym.game.rules import Game
from nashgym.instance import Instance
from nashgym.registry import Component, Registry


class Terms(NamedTuple):
    """The parts of a game that an adversary may choose. None means that nobody has yet."""

    constraint: str | None = None
    agents: int | None = None
    items: int | None = None
    objective: str | None = None

    def otherwise(self, other: "Terms") -> "Terms":
        return Terms(*(theirs if mine is None else mine for mine, theirs in zip(self, other)))  # type: ignore[arg-type]  # noqa: B905


class Adversary(Component):
    # Whether it uses its whole budget. One that does not is never run on several cores.
    searches = True

    def terms(self, asked: Terms) -> Terms:
        """`asked` with this adversary's preferences filled in. Raises if it cannot play that."""
        return asked

    def run(self, hunt: Hunt) -> None:
        """Offer instances to `hunt` until it is done. `hunt` ends the run when its budget does."""
        raise NotImplementedError

    def fingerprint(self) -> str:
        """Of whatever decides its play beyond its spec."""
        return ""

    def present(self, instance: Instance, game: Game) -> Instance:
        """The found instance in the form that is saved."""
        return instance


ADVERSARIES: Registry[Adversary] = Registry(
    "adversary",
    "nashgym.adversaries.search",
    "nashgym.adversaries.scripted",
    plugins="nashgym.adversaries",
)
