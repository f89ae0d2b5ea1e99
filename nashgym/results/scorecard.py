"""The result of a stress test, and its folder."""

import math
import re
import shlex
from dataclasses import dataclass, field, replace
from pathlib import Path

from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.arrays import Floats, Json
from nashgym.core.display import (
    Alert,
    Block,
    Displayable,
    Table,
    counted,
    finite_or_none,
    listing,
    ratio_text,
    weights_text,
)
from nashgym.core.instance import Instance, origin_of
from nashgym.files import save
from nashgym.game.game import GameOptions
from nashgym.game.randomness import DOES_NOT_REPEAT
from nashgym.results.fault import Fault
from nashgym.results.floor import floor_text
from nashgym.results.growth import falls, fits_of
from nashgym.storage.atomic import write_json
from nashgym.storage.floor_library import floor_for
from nashgym.storage.instance_json import to_document

FORMAT = "nashgym-stress"
VERSION = 2
RECORD = "stress.json"
_FELL_SHORT = "search fell short"
_LONGEST_SLUG = 100  # characters, well within what a file's name may have
_PLAIN = ("allocator", "finished", "randomised", "probes", "traits", "average", "notes")


@dataclass(frozen=True)
class WorstCase:
    """The hardest instance found in one game, and what the same budget found for the others.

    Attributes:
        instance, shares, ratio: the instance, the allocator's play and its ratio.
        evaluations: the budget of each search.
        rivals: the ratio found for each published allocator.
        floor: the highest known floor of the game.
        file: where the instance is saved.
    """

    instance: Instance
    shares: Floats
    evaluations: int
    rivals: dict[str, float | None]
    file: str | None = None

    @property
    def ratio(self) -> float | None:
        return origin_of(self.instance).ratio

    @property
    def constraint(self) -> str:
        return str(origin_of(self.instance).constraint)

    @property
    def floor(self) -> float | None:
        """The highest ratio that every allocator is known to have in this game."""
        instance = self.instance
        if origin_of(instance).objective != "nash" or not CONSTRAINTS.is_built_in(self.constraint):
            return None
        options = GameOptions(
            constraint=self.constraint,
            agents=instance.agents,
            items=instance.items,
            weights=instance.weights,
        )
        known = floor_for(options.make())
        return known.floor if known else None

    @property
    def game(self) -> str:
        """The game in words, without its size."""
        instance = self.instance
        parts = [self.constraint]
        if not instance.has_equal_weights:
            parts.append(f"weights {weights_text(instance.weights)}")
        if (objective := origin_of(instance).objective) != "nash":
            parts.append(f"objective {objective}")
        return ", ".join(parts)

    def to_json(self) -> Json:
        return {
            "ratio": finite_or_none(self.ratio),
            **{name: getattr(self, name) for name in ("evaluations", "rivals", "file", "floor")},
            "instance": to_document(self.instance),
            "shares": self.shares.tolist(),
        }


@dataclass(frozen=True, repr=False)
class Scorecard(Displayable):
    """What a stress test found. A ratio of None means that an agent starved.

    Attributes:
        allocator: its spec.
        randomised: whether its shares depend on chance, so that its ratios are estimates.
        probes: how many instances were checked for soundness.
        faults: the soundness faults and the broken claims.
        worst: the hardest instance of each game that was asked for.
        weighted: the same for a game with unequal weights, which `max_ratio` does not cover.
        average: the ratio of each allocator on each stochastic input.
        traits: whether it had each of the properties that people tend to assume.
        notes: the checks that did not run and why, and whether a seed fails to repeat it.
        finished: False after Ctrl-C.
    """

    allocator: str
    randomised: bool = False
    probes: int = 0
    faults: list[Fault] = field(default_factory=list)
    worst: list[WorstCase] = field(default_factory=list)
    average: dict[str, dict[str, float | None]] = field(default_factory=dict)
    traits: dict[str, bool] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    finished: bool = True
    weighted: list[WorstCase] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return self.finished and self.probes > 0 and not self.faults

    def verdict(self) -> list[Block]:
        """Return whether it passed, and each fault."""
        verdict = f"no fault found in {self.probes:,} probes, {counted(len(self.worst), 'game')}"
        if any(note != DOES_NOT_REPEAT for note in self.notes):
            verdict += ", but not every check ran (see the end)"
        blocks: list[Block] = [f"{self.allocator}: {verdict}"]
        if not self.probes:
            blocks = [Alert(f"{self.allocator}: NOT checked, because no probe ran")]
        if self.faults:
            blocks = [Alert(f"{self.allocator}: FAILED, with {counted(len(self.faults), 'fault')}")]
        for fault in self.faults:
            blocks += fault.lines()
        return blocks

    def summary(self) -> list[Block]:
        blocks = self.verdict()
        if self.randomised:
            blocks.append(
                "It is randomised: its ratios are estimates, from its mean shares over many runs."
            )
        for constraint in dict.fromkeys(case.constraint for case in self.worst):
            blocks += self._worst_blocks(
                [case for case in self.worst if case.constraint == constraint]
            )
        for case in self.weighted:
            blocks += self._worst_blocks([case])
        if self.average:
            rows = [
                [name, *map(ratio_text, ratios.values())] for name, ratios in self.average.items()
            ]
            header = ["allocator", *next(iter(self.average.values()))]
            blocks.append(Table(header, rows, "Average case: ratio on stochastic inputs"))
        if self.traits:
            traits = [
                f"{trait}: {'yes, on the probes' if holds else 'NO'}"
                for trait, holds in self.traits.items()
            ]
            blocks.append(f"Traits: {'; '.join(traits)}")
        if self.worst:
            blocks.append(
                "A ratio found is a lower bound on the worst case. A longer search may find worse, "
                "above all for a new rule: the records come from attacks on published ones."
            )
        return [*blocks, *self.notes]

    def _worst_blocks(self, cases: list[WorstCase]) -> list[Block]:
        ratios = {self.allocator: [case.ratio for case in cases]}
        ratios |= {name: [case.rivals[name] for case in cases] for name in cases[0].rivals}
        sizes = [case.instance.agents for case in cases]
        rows = [
            [name, *(ratio_text(r, 3) for r in row), _growth(sizes, row)]
            for name, row in ratios.items()
        ]
        if any(floors := [case.floor for case in cases]):
            rows.append(["(floor under any allocator)", *(floor_text(f, 3) for f in floors), ""])
        rows.append(["(evaluations each)", *(f"{case.evaluations:,}" for case in cases), ""])
        header = [
            "allocator",
            *(f"{case.instance.agents} × {case.instance.items}" for case in cases),
            "growth",
        ]
        blocks: list[Block] = [
            Table(header, rows, f"Worst ratio found under {cases[0].game} (agents × items)")
        ]
        for case in cases:
            if starved := origin_of(case.instance).starved:
                names = listing([case.instance.agent_label(agent) for agent in starved])
                blocks.append(f"With {case.instance.agents} agents it starves {names}.")
        return blocks

    def to_json(self) -> Json:
        return {
            "format": FORMAT,
            "version": VERSION,
            "passed": self.passed,
            **{name: getattr(self, name) for name in _PLAIN},
            "faults": [fault.to_json() for fault in self.faults],
            "worst": [case.to_json() for case in self.worst],
            "weighted": [case.to_json() for case in self.weighted],
        }


def instance_files_in(out: Path) -> list[Path]:
    """Return the instances that a scorecard keeps beside its record, which a new one replaces."""
    return [*out.glob("faults/[0-9]-*.json"), *out.glob("worst/*-[0-9]*x[0-9]*.json")]


def write_scorecard(
    card: Scorecard, out: Path, case_options: list[str], run_options: list[str]
) -> Scorecard:
    """Save the scorecard and its instances, and return a copy that names their files.

    `case_options` repeat a fault on its instance, and `run_options` repeat the whole run.
    """

    def saved_fault(number: int, fault: Fault) -> Fault:
        path = out / "faults" / f"{number}-{_slug(fault.kind)}.json"
        file = str(save(fault.instance, path, overwrite=True))
        scope = ["--case", file, *case_options] if fault.recurs_alone else run_options
        command = shlex.join(["nashgym", "stress", card.allocator, *scope])
        return replace(fault, file=file, command=command)

    def saved_case(case: WorstCase, prefix: str = "") -> WorstCase:
        size = f"{case.instance.agents}x{case.instance.items}"
        path = out / "worst" / f"{prefix}{_slug(case.constraint)}-{size}.json"
        return replace(case, file=str(save(case.instance, path, overwrite=True)))

    if (out / RECORD).exists():  # it is being replaced, and its instances with it
        for stale in instance_files_in(out):
            stale.unlink()
    saved = replace(
        card,
        faults=[saved_fault(number, fault) for number, fault in enumerate(card.faults, 1)],
        worst=[saved_case(case) for case in card.worst],
        weighted=[saved_case(case, "weighted-") for case in card.weighted],
    )
    write_json(out / RECORD, saved.to_json())
    return saved


def _growth(agents: list[int], ratios: list[float | None]) -> str:
    """Return the exponent of a power law fitted to the ratios found, unless they fall."""
    heights = [ratio or math.inf for ratio in ratios]
    if falls(heights):
        return _FELL_SHORT
    if len(set(agents)) < 2 or not all(ratios):
        return "–"
    _, _, power = fits_of(agents, heights)
    return f"N^{power.b:.2f}"


def _slug(text: str) -> str:
    return re.sub(r"[^a-z0-9.]+", "-", text.lower())[-_LONGEST_SLUG:].lstrip("-.")
