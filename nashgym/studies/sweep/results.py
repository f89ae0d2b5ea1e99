"""The rows of a sweep, and the table that they make."""

import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from nashgym.arrays import Json
from nashgym.display import Alert, Block, Displayable, Table, ratio_text
from nashgym.game.bounds import TOLERANCE
from nashgym.studies.sweep.store import TABLE, Store

_MOST_ERRORS, _MOST_COLUMNS = 5, 6


@dataclass(repr=False)
class Sweep(Displayable):
    """`rows` has a dict for each cell, as in results.csv. `ran` counts the cells of this run."""

    folder: Path
    rows: list[Json]
    ran: int = 0

    def hardest(self) -> dict[str, dict[str, Json]]:
        """For each allocator and game, the row of the worst ratio over seeds and adversaries."""
        table: dict[str, dict[str, Json]] = {}
        for row in self.rows:
            games = table.setdefault(row["allocator"], {})
            games[game_label(row)] = max(games.get(game_label(row), row), row, key=severity)
        return table

    def summary(self) -> list[Block]:
        counts = Counter(row["status"] for row in self.rows)
        tally = ", ".join(f"{count:,} {status}" for status, count in counts.items())
        hardest = self.hardest()
        games = list(dict.fromkeys(map(game_label, self.rows)))
        blocks: list[Block] = [f"{len(self.rows):,} cells ({tally}) in {self.folder / TABLE}"]
        for first in range(0, len(hardest), _MOST_COLUMNS):
            names = list(hardest)[first : first + _MOST_COLUMNS]
            rows = [
                [game, *(outcome_text(hardest[name][game]) for name in names)] for game in games
            ]
            blocks.append(Table(["game", *names], rows, "Worst ratio found"))
        return [*blocks, *self.alerts()]

    def alerts(self) -> list[Block]:
        failed = [row for row in self.rows if row["error"]]
        exceeding = [
            row
            for row in self.rows
            if row["bound"] and severity(row) > row["bound"] * (1 + TOLERANCE)
        ]
        return [
            *(
                Alert(f"{r['allocator']}, {game_label(r)}, failed: {r['error']}")
                for r in failed[:_MOST_ERRORS]
            ),
            *(
                Alert(f"GUARANTEE EXCEEDED by {r['allocator']}: {r['instance']}")
                for r in exceeding[:_MOST_ERRORS]
            ),
        ]

    def to_json(self) -> Json:
        counts = Counter(row["status"] for row in self.rows)
        return {
            "folder": str(self.folder),
            "cells": len(self.rows),
            "ran": self.ran,
            "failed": counts["failed"],
            "rows": self.rows,
        }


def game_label(row: Json) -> str:
    objective = "" if row["objective"] == "nash" else f", {row['objective']}"
    return f"{row['constraint']}, {row['agents']} × {row['items']}{objective}"


def outcome_text(row: Json) -> str:
    return ratio_text(row["ratio"]) if row["status"] == "done" else str(row["status"])


def severity(row: Json) -> float:
    return math.inf if row["status"] == "starved" else row["ratio"] or 0


def read_sweep(folder: Path) -> Sweep:
    store = Store(folder)
    return Sweep(folder, [store.row(cell, store.result(cell)) for cell in store.planned()])
