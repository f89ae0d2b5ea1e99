"""The folder that a scorecard is saved in. `results/stored` reads it."""

import io
import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np

from nashgym.disk.atomic import write_atomically, write_json
from nashgym.files import save
from nashgym.results.fault import Fault
from nashgym.results.scorecard import Scorecard
from nashgym.results.worst_case import WorstCase

RECORD = "stress.json"
WORST = "worst"  # the folder of the worst instances
# The record leaves a large instance to its file, and its shares to this one, by that file's stem.
SHARES = "shares.npz"
CASE_LISTS = ("worst", "weighted", "further")

_LONGEST_SLUG = 100  # characters, well within what a file's name may have


def instance_files_in(out: Path) -> list[Path]:
    """Return the instances that a scorecard keeps beside its record, which a new one replaces."""
    patterns = ("faults/[0-9]-*.json", f"{WORST}/*-[0-9]*x[0-9]*.json", SHARES)
    return [path for pattern in patterns for path in out.glob(pattern)]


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
        path = out / WORST / f"{prefix}{_slug(case.constraint)}-{case.agents}x{case.items}.json"
        return replace(case, file=str(save(case.instance, path, overwrite=True)))

    if (out / RECORD).exists():  # it is being replaced, and its instances with it
        for stale in instance_files_in(out):
            stale.unlink()
    saved = replace(
        card,
        faults=[saved_fault(number, fault) for number, fault in enumerate(card.faults, 1)],
        worst=[saved_case(case) for case in card.worst],
        weighted=[saved_case(case, "weighted-") for case in card.weighted],
        further=[saved_case(case) for case in card.further],
    )
    if large := {Path(str(case.file)).stem: case.shares for case in saved.cases if case.is_large}:
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **large)  # type: ignore[arg-type]
        write_atomically(out / SHARES, buffer.getvalue())
    record = replace(saved, worst=[], weighted=[], further=[]).to_json()
    for name in CASE_LISTS:
        record[name] = [case.to_json(inline=False) for case in getattr(saved, name)]
    write_json(out / RECORD, record)
    return saved


def _slug(text: str) -> str:
    return re.sub(r"[^a-z0-9.]+", "-", text.lower())[-_LONGEST_SLUG:].lstrip("-.")
