"""The rows of a sweep, and the table that they make."""

import csv
import io
import math
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from nashgym.core.arrays import Json
from nashgym.core.display import Alert, Block, Displayable, Table, counted, ratio_text, weights_text
from nashgym.core.instance import EACH_RUN, EXACT
from nashgym.core.specs import text_of
from nashgym.disk.atomic import write_atomically
from nashgym.exporters.csv_table import spreadsheet_text
from nashgym.results.bounds import TOLERANCE
from nashgym.results.narration import (
    IN_DOUBT,
    ON_WRONG_PREDICTIONS,
    on_doubts,
    on_estimate,
    on_parameters,
    starvation_mark,
)
from nashgym.results.replay import WrongPredictions
from nashgym.storage.sweep_folder import COLUMNS, OPTIONAL_COLUMNS, TABLE

_MOST_ERRORS = 5  # the table has the rest
_MOST_COLUMNS = 6  # allocators that fit side by side in a terminal


@dataclass(frozen=True, repr=False)
class Sweep(Displayable):
    """The results of a plan's cells.

    Attributes:
        folder: it holds the cells and their instances.
        rows: a dict for each cell, as in results.csv.
        ran: how many of them this call ran.
        notes: what to know about cells that were reused, or run again.
    """

    folder: Path
    rows: list[Json]
    ran: int = 0
    notes: list[str] = field(default_factory=list)

    def hardest(self) -> dict[str, dict[str, Json]]:
        """Return the row of each allocator's worst ratio in each game."""
        table: dict[str, dict[str, Json]] = {}
        for row in self.rows:
            games = table.setdefault(row["allocator"], {})
            games[game_label(row)] = max(games.get(game_label(row), row), row, key=severity)
        return table

    def summary(self) -> list[Block]:
        counts = Counter(row["status"] for row in self.rows)
        statuses = ", ".join(f"{count:,} {status}" for status, count in counts.items())
        hardest = self.hardest()
        games = list(dict.fromkeys(map(game_label, self.rows)))
        blocks: list[Block] = [
            f"{counted(len(self.rows), 'cell')} ({statuses}) in {self.folder / TABLE}"
        ]
        for first in range(0, len(hardest), _MOST_COLUMNS):
            names = list(hardest)[first : first + _MOST_COLUMNS]
            rows = [
                [game, *(outcome_text(hardest[name][game]) for name in names)] for game in games
            ]
            blocks.append(Table(["game", *names], rows, "Worst ratio found"))
        return [*blocks, *self.premises(), *self.notes, *self.alerts()]

    def premises(self) -> list[Block]:
        """Return what must be quoted with the worst ratios, from parameters to doubts."""
        shown = [row for games in self.hardest().values() for row in games.values()]
        played = {row["allocator"]: row["parameters"] for row in shown if row.get("parameters")}
        blocks: list[Block] = []
        for allocator, parameters in played.items():
            blocks += on_parameters(parameters, f"Parameters of {allocator}")
        estimates = [row for row in shown if row.get("interval")]
        for row in estimates[:_MOST_ERRORS]:
            subject = f"The ratio of {row['allocator']} under {game_label(row)}"
            blocks += on_estimate(row["score"], row["interval"], row["starved_fraction"], subject)
        if len(estimates) > _MOST_ERRORS:
            blocks.append(f"{TABLE} has the intervals of the other estimates.")
        misled = [row for row in shown if row.get("wrong_predictions")]
        for row in misled[:_MOST_ERRORS]:
            wrong = WrongPredictions.from_json(row["wrong_predictions"])
            blocks.append(
                wrong.sentence(f"The ratio of {row['allocator']} under {game_label(row)}")
            )
        if len(misled) > _MOST_ERRORS:
            blocks.append(f"{TABLE} has the same for the other ratios on wrong predictions.")
        doubted = [row for row in shown if row.get("doubts")]
        for row in doubted[:_MOST_ERRORS]:
            blocks += on_doubts(row["doubts"], f" for {row['allocator']} under {game_label(row)}")
        if len(doubted) > _MOST_ERRORS:
            blocks.append(f"{TABLE} has the doubts of the other ratios.")
        return blocks

    def alerts(self) -> list[Block]:
        failed = [row for row in self.rows if row["error"]]
        exceeding = [
            row
            for row in self.rows
            if row["bound"] and severity(row) > row["bound"] * (1 + TOLERANCE)
        ]
        return [
            *(line for row in failed[:_MOST_ERRORS] for line in _failure_lines(row)),
            *_rest(failed, "failed"),
            *(
                Alert(f"GUARANTEE EXCEEDED by {r['allocator']}: {r['instance']}")
                for r in exceeding[:_MOST_ERRORS]
            ),
            *_rest(exceeding, "exceed a guarantee"),
        ]

    def to_json(self) -> Json:
        counts = Counter(row["status"] for row in self.rows)
        return {
            "folder": str(self.folder),
            "cells": len(self.rows),
            "ran": self.ran,
            "failed": counts["failed"],
            "rows": self.rows,
            "notes": self.notes,
        }


def _failure_lines(row: Json) -> list[Block]:
    alert = Alert(f"{row['allocator']}, {game_label(row)}, failed: {row['error']}")
    return [alert, f"    reproduce: {row['command']}"] if row["command"] else [alert]


def _rest(rows: list[Json], verb: str) -> list[Block]:
    if len(rows) <= _MOST_ERRORS:
        return []
    return [Alert(f"Those are {_MOST_ERRORS} of {len(rows):,} cells that {verb}; {TABLE} has all.")]


def game_label(row: Json) -> str:
    return f"{row['constraint']}, {row['agents']} × {row['items']}{game_details(row)}"


def game_details(row: Json) -> str:
    weights = f", weights {weights_text(row['weights'])}" if row["weights"] else ""
    objective = "" if row["objective"] == "nash" else f", {row['objective']}"
    predictions = ", exact predictions" if row.get("predictions") == EXACT else ""
    score = f", {EACH_RUN}" if row.get("score") == EACH_RUN else ""
    return weights + objective + predictions + score


def outcome_text(row: Json) -> str:
    if row["status"] != "done":
        return str(row["status"])
    estimate = " (an estimate)" if row["estimate"] else ""
    wrong = ON_WRONG_PREDICTIONS if row.get("wrong_predictions") else ""
    doubt = IN_DOUBT if row.get("doubts") else ""
    starving = starvation_mark(row.get("starved_fraction"))
    return ratio_text(row["ratio"]) + estimate + starving + wrong + doubt


def severity(row: Json) -> float:
    return math.inf if row["status"] == "starved" else row["ratio"] or 0


def write_table(folder: Path, rows: list[Json]) -> None:
    def cell_text(value: object) -> object:
        if isinstance(value, list):
            return " ".join(map(str, value))
        if isinstance(value, dict):
            value = " ".join(f"{key}={text_of(x)}" for key, x in value.items() if x is not None)
        return spreadsheet_text(value) if isinstance(value, str) else value

    columns = COLUMNS + [
        name
        for name, default in OPTIONAL_COLUMNS.items()
        if any(row[name] != default for row in rows)
    ]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [columns, *([cell_text(row[name]) for name in columns] for row in rows)]
    )
    write_atomically(folder / TABLE, text.getvalue())
