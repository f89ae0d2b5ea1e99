"""What `harden` tuned."""

from dataclasses import dataclass, field

from nashgym.core.arrays import Json
from nashgym.core.display import Alert, Block, Displayable, Table, finite_or_none, ratio_text
from nashgym.core.specs import Parameters
from nashgym.results.attack import Attack


@dataclass(frozen=True, repr=False)
class Hardening(Displayable):
    """The parameters that `harden` tuned, and the attacks on them.

    `after` and `before` are fresh attacks on the tuned and the starting parameters. Both are None
    if Ctrl-C came first. `rounds` has the attack on each setting that was tried.

    Attributes:
        parameters, allocator: the tuned parameters, and the spec with them.
        before, after, rounds: the attacks.
        notes: what else the reader should know.
    """

    parameters: Parameters
    allocator: str
    rounds: list[Attack]
    before: Attack | None = None
    after: Attack | None = None
    notes: list[str] = field(default_factory=list)

    def summary(self) -> list[Block]:
        rows = [
            [f"{number}", attack.replay.allocator, ratio_text(attack.ratio)]
            for number, attack in enumerate(self.rounds, 1)
        ]
        blocks: list[Block] = [
            f"Tuned: {self.allocator}",
            Table(["round", "parameters", "worst ratio found"], rows),
            *map(Alert, self.notes),
        ]
        if not (self.before and self.after):
            return [
                *blocks,
                Alert("Stopped before the fresh attack, so these parameters are unchecked."),
            ]
        fresh = [
            [name, attack.replay.allocator, ratio_text(attack.ratio)]
            for name, attack in (("start", self.before), ("tuned", self.after))
        ]
        blocks.append(
            Table(
                ["", "parameters", "worst ratio found"],
                fresh,
                "A fresh, longer attack with a new seed",
            )
        )
        if self.after.ratio >= self.before.ratio:
            blocks.append(Alert("The tuned parameters did no better than the starting ones."))
        if self.after.replay.estimate or self.before.replay.estimate:
            blocks.append("It is randomised, so each ratio is an estimate from its mean shares.")
        return [*blocks, "These are the worst ratios found, not upper bounds."]

    def to_json(self) -> Json:
        def outcome(attack: Attack | None) -> Json | None:
            if attack is None:
                return None
            return {
                "allocator": attack.replay.allocator,
                "ratio": finite_or_none(attack.ratio),
                "estimate": attack.replay.estimate,
                "starved": attack.starved,
            }

        return {
            "allocator": self.allocator,
            "parameters": self.parameters,
            "ratio": self.after and finite_or_none(self.after.ratio),
            "before": outcome(self.before),
            "after": outcome(self.after),
            "rounds": [outcome(attack) for attack in self.rounds],
            "notes": self.notes,
        }
