"""The result of a stress test, and its folder."""

import re
import shlex
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from nashgym.arrays import Floats, Json
from nashgym.display import Alert, Block, Displayable, Table, finite_or_none, listing, ratio_text
from nashgym.errors import InputError
from nashgym.files.atomic import write_json
from nashgym.files.documents import check_format, read_json
from nashgym.files.instance_json import from_document, to_document
from nashgym.files.saving import save
from nashgym.instance import Instance
from nashgym.studies.stored_game import origin_of
from nashgym.studies.stress.fault import Fault

FORMAT, VERSION = "nashgym-stress", 1
RECORD = "stress.json"
_PLAIN = ("allocator", "finished", "randomised", "probes", "traits", "average", "notes")


@dataclass
class WorstCase:
    """The hardest instance found in one game, and what the same budget found for the others."""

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


@dataclass(repr=False)
class Scorecard(Displayable):
    """`faults` has the soundness faults and the broken claims. A ratio of None means starved."""

    allocator: str
    randomised: bool = False
    probes: int = 0
    faults: list[Fault] = field(default_factory=list)
    worst: list[WorstCase] = field(default_factory=list)
    average: dict[str, dict[str, float | None]] = field(default_factory=dict)
    traits: dict[str, bool] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    finished: bool = True

    @property
    def passed(self) -> bool:
        return self.finished and not self.faults

    def summary(self) -> list[Block]:
        count = f"{len(self.faults)} fault{'s' * (len(self.faults) != 1)}"
        blocks: list[Block] = [
            f"{self.allocator}: no fault found in {self.probes:,} probes, {len(self.worst)} games"
            + ", but not every check ran (see the end)" * bool(self.notes)
            if not self.faults
            else Alert(f"{self.allocator}: FAILED, with {count}")
        ]
        for fault in self.faults:
            blocks += fault_lines(fault)
        if self.randomised:
            blocks.append(
                "It is randomised: its ratios are estimates, from its mean shares over many runs."
            )
        for constraint in dict.fromkeys(case.constraint for case in self.worst):
            blocks += self._worst_blocks(
                [case for case in self.worst if case.constraint == constraint]
            )
        if self.average:
            rows = [
                [name, *map(ratio_text, ratios.values())] for name, ratios in self.average.items()
            ]
            header = ["allocator", *next(iter(self.average.values()))]
            blocks.append(Table(header, rows, "Average case: ratio on stochastic inputs"))
        if self.traits:
            blocks.append(
                "Traits: "
                + "; ".join(
                    f"{t}: {'yes, on the probes' if holds else 'NO'}"
                    for t, holds in self.traits.items()
                )
            )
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
        rows.append(["(evaluations each)", *(f"{case.evaluations:,}" for case in cases), ""])
        header = [
            "allocator",
            *(f"{case.instance.agents} × {case.instance.items}" for case in cases),
            "growth",
        ]
        blocks: list[Block] = [
            Table(header, rows, f"Worst ratio found under {cases[0].constraint} (agents × items)")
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
            "faults": [
                {
                    name: getattr(fault, name)
                    for name in ("kind", "message", "trace", "file", "command")
                }
                | {"instance": to_document(fault.instance)}
                for fault in self.faults
            ],
            "worst": [
                {
                    "ratio": finite_or_none(case.ratio),
                    "evaluations": case.evaluations,
                    "rivals": case.rivals,
                    "file": case.file,
                }
                | {"instance": to_document(case.instance), "shares": case.shares.tolist()}
                for case in self.worst
            ],
        }


def fault_lines(fault: Fault) -> list[Block]:
    small = fault.instance.values.size <= 24
    shown = (
        str(fault.instance.values.tolist())
        if small
        else f"{fault.instance.items:,} items × {fault.instance.agents} agents"
    )
    return [
        Alert(f"{fault.kind}: {fault.message}"),
        *(f"  {line}" for line in fault.trace.splitlines()),
        f"    instance: {shown}",
        *[f"    reproduce: {fault.command}"] * bool(fault.command),
    ]


def write_scorecard(card: Scorecard, out: Path, options: list[str], run_options: list[str]) -> None:
    """`options` reproduce a fault on its instance, and `run_options` besides the whole run."""
    if (out / RECORD).exists():  # it is being replaced, and its instances with it
        for stale in [*out.glob("faults/[0-9]-*.json"), *out.glob("worst/*-[0-9]*x[0-9]*.json")]:
            stale.unlink()
    for number, fault in enumerate(card.faults, 1):
        path = out / "faults" / f"{number}-{_slug(fault.kind)}.json"
        fault.file = str(save(fault.instance, path, overwrite=True))
        scope = ["--case", fault.file] if fault.recurs_alone else run_options
        fault.command = shlex.join(["nashgym", "stress", card.allocator, *scope, *options])
    for case in card.worst:
        name = f"{_slug(case.constraint)}-{case.instance.agents}x{case.instance.items}.json"
        case.file = str(save(case.instance, out / "worst" / name, overwrite=True))
    write_json(out / RECORD, card.to_json())


def read_scorecard(folder: Path) -> Scorecard:
    document = read_json(folder / RECORD)
    try:
        check_format(document, FORMAT, VERSION)
        faults = [
            Fault(**f | {"instance": from_document(f["instance"])}) for f in document["faults"]
        ]
        worst = [
            WorstCase(
                from_document(w["instance"]),
                np.array(w["shares"], dtype=float),
                w["evaluations"],
                w["rivals"],
                w["file"],
            )
            for w in document["worst"]
        ]
        plain = {name: document[name] for name in _PLAIN}
        card = Scorecard(**plain, faults=faults, worst=worst)
        str(card)  # uses every field, so a wrong type shows here
        return card
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{folder / RECORD} is damaged: {error}") from None


def _growth(agents: list[int], ratios: list[float | None]) -> str:
    """The exponent of a power law fitted to the ratios found."""
    if len(set(agents)) < 2 or not all(ratios):
        return "–"
    return f"N^{np.polyfit(np.log(agents), np.log(np.array(ratios, dtype=float)), 1)[0]:.2f}"


def _slug(text: str) -> str:
    return re.sub(r"[^a-z0-9.]+", "-", text.lower())
