"""What `harden` tuned."""

from dataclasses import dataclass, field
from itertools import groupby

from nashgym.core.arrays import Json
from nashgym.core.display import Alert, Block, Displayable, Table, finite_or_none, ratio_text
from nashgym.core.instance import MEAN_SHARES
from nashgym.core.specs import Parameters
from nashgym.results.attack import Attack
from nashgym.results.breach import BreachSearch, breach_text
from nashgym.results.narration import on_estimate, starvation_mark


@dataclass(frozen=True, repr=False)
class Hardening(Displayable):
    """The parameters that `harden` recommends, and the attacks on them.

    They are the starting ones unless others did better in the closing comparison. If Ctrl-C came
    before that, they are the best so far, and `before` and `after` are None.

    Attributes:
        parameters, allocator: the recommended values of the tuned parameters, and the spec.
        rounds: each round's attack on the best parameters that it reached.
        before, after: the closing attacks on the starting and on the recommended parameters.
        notes: what else the reader should know.
        improved: whether other parameters beat the starting ones in the closing comparison.
        runner_up: the closing attack on the best other parameters, if they did no better.
        required: the spec of the objective that must not exceed 1, if any.
        breaches: its breaches: that by the starting parameters first, and then the slightest.
        passed: False if the recommended parameters breach it, as all that were attacked do.
    """

    parameters: Parameters
    allocator: str
    rounds: list[Attack]
    before: Attack | None = None
    after: Attack | None = None
    notes: list[str] = field(default_factory=list)
    improved: bool = field(default=False, kw_only=True)
    runner_up: Attack | None = field(default=None, kw_only=True)
    required: str | None = field(default=None, kw_only=True)
    breaches: list[BreachSearch] = field(default_factory=list, kw_only=True)

    @property
    def passed(self) -> bool:
        return all(breach.allocator != self.allocator for breach in self.breaches)

    def summary(self) -> list[Block]:
        return [
            self._headline(),
            self._table("rounds", self._stays()),
            *map(Alert, self.notes),
            *self._comparison(),
            *(self.breaches[0].summary() if self.breaches else []),
        ]

    def _stays(self) -> dict[str, Attack]:
        """Return the hardest attack of each run of rounds that stayed with the same parameters."""
        stays = {}
        numbered = enumerate(self.rounds, 1)
        for _, stay in groupby(numbered, key=lambda pair: pair[1].replay.allocator):
            numbers, attacks = zip(*stay, strict=True)
            label = "–".join(map(str, sorted({numbers[0], numbers[-1]})))
            stays[label] = max(attacks, key=lambda attack: attack.ratio)
        return stays

    def _headline(self) -> Block:
        if not self.after:
            return f"Best so far: {self.allocator}"
        if not self.passed:
            return Alert(f"No parameters pass: all that were attacked breach {self.required}.")
        if self.improved:
            return f"Tuned: {self.allocator}"
        subject = f" without a breach of {self.required}" if self.required else ""
        return (
            f"Keep the start: {self.allocator}. No parameters that were tried did better{subject}."
        )

    def _comparison(self) -> list[Block]:
        if not (self.before and self.after):
            return [Alert("Stopped before the closing attacks, so these parameters are unchecked.")]
        sides = {"start": self.before}
        if self.improved:
            sides["tuned"] = self.after
        if self.runner_up:
            sides["best other"] = self.runner_up
        title = "Longer attacks with a new seed, and the pool adapted to each side"
        blocks: list[Block] = [self._table("", sides, title)]
        is_estimate = any(attack.replay.estimate for attack in sides.values())
        for name, attack in sides.items():
            if attack.replay.estimate:
                subject = f"The ratio of the {name} parameters, an estimate,"
                blocks += on_estimate(
                    attack.score, attack.interval, attack.starved_fraction, subject
                )
        blocks.append("These are the worst ratios found, not upper bounds.")
        if self.required and self.passed:
            is_noisy = is_estimate and self.after.score == MEAN_SHARES
            caveat = ", but one within an estimate's noise would not count" if is_noisy else ""
            blocks.append(f"No breach of {self.required} by {self.allocator} was found{caveat}.")
        return blocks

    def _table(self, label: str, attacks: dict[str, Attack], title: str = "") -> Table:
        header = [label, "parameters", "worst ratio found"]
        rows = [
            [
                name,
                attack.replay.allocator,
                ratio_text(attack.ratio) + starvation_mark(attack.starved_fraction),
            ]
            for name, attack in attacks.items()
        ]
        if self.required:
            sizes = {breach.allocator: breach_text(breach.ratio) for breach in self.breaches}
            header.append(f"breach of {self.required}")
            rows = [[name, spec, ratio, sizes.get(spec, "–")] for name, spec, ratio in rows]
        return Table(header, rows, title)

    def to_json(self) -> Json:
        def outcome(attack: Attack | None) -> Json | None:
            if attack is None:
                return None
            return {
                "allocator": attack.replay.allocator,
                "ratio": finite_or_none(attack.ratio),
                "estimate": attack.replay.estimate,
                "score": attack.score,
                "interval": attack.interval and list(map(finite_or_none, attack.interval)),
                "starved_fraction": attack.starved_fraction,
                "starved": attack.starved,
            }

        return {
            "allocator": self.allocator,
            "parameters": self.parameters,
            "ratio": self.after and finite_or_none(self.after.ratio),
            "improved": self.improved,
            "before": outcome(self.before),
            "after": outcome(self.after),
            "runner_up": outcome(self.runner_up),
            "rounds": [outcome(attack) for attack in self.rounds],
            "required": self.required,
            "passed": self.passed,
            "breaches": [breach.to_json() for breach in self.breaches],
            "notes": self.notes,
        }
