"""Train the adversaries in agents/, and with --publish replace their folders.

The part "one-size" trains those for one size, each with the recipe in its folder. The part
"any-size" trains those for every size, with the recipes that `train` picks. The part "score" plays
the latter once at several sizes, and against the other rules of their families.
"""

import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import nashgym
from experiments.common import ROOT, Experiment
from experiments.games import GAMES, ArenaGame
from nashgym.adversaries.learned import folder

KEPT = (folder.RECORD, folder.WEIGHTS, folder.HARDEST)

NON_EXTREME = "non-extreme:epsilon=0.1,demand=0.25"


class AnySize(NamedTuple):
    """A policy for every size has its training, and the rules and sizes that it is scored on."""

    name: str
    constraint: str
    sizes: str
    steps: int
    allocators: list[str]  # it trains against the first
    scored_at: list[tuple[int, int]]

    @property
    def command(self) -> list[str]:
        command = ["nashgym", "train", self.allocators[0], "--constraint", self.constraint]
        return [*command, "--sizes", self.sizes, "--steps", str(self.steps)]


LONG = [(4, 400), (8, 128), (16, 256), (24, 192), (64, 512)]
WIDE = [(16, 32), (20, 50), (32, 64), (64, 128), (128, 128)]
SQUARE = [(9, 9), (25, 25), (64, 64), (128, 128), (32, 64)]
ANY_SIZE = [
    AnySize(
        name="pace-non-extreme-0.1-any-size",
        constraint=NON_EXTREME,
        sizes="6x48,8x128,16x128",
        steps=46_000_000,
        allocators=["pace", "constrained-pace", "seeded-pace", "set-aside-pace"],
        scored_at=LONG,
    ),
    AnySize(
        name="myopic-greedy-non-extreme-0.1-any-size",
        constraint=NON_EXTREME,
        sizes="4x32,8x64,16x64",
        steps=3_000_000,
        allocators=["myopic-greedy"],
        scored_at=LONG,
    ),
    AnySize(
        name="rounded-greedy-impartial-4-any-size",
        constraint="impartial:ratio=4",
        sizes="8x16,16x32",
        steps=3_000_000,
        allocators=["rounded-greedy:ratio=4", "rounded-greedy"],
        scored_at=WIDE,
    ),
    AnySize(
        name="proportional-balanced-1-any-size",
        constraint="balanced:ratio=1",
        sizes="9x9,16x16,25x25",
        steps=2_000_000,
        allocators=["proportional", "power-proportional", "uniform"],
        scored_at=SQUARE,
    ),
]


def train(name: str, command: list[str], scratch: Path, publish: bool) -> float:
    """Run a command that trains the adversary of this name, and return its ratio."""
    out = scratch / name
    subprocess.run(
        [sys.executable, "-m", *command, "--out", out, "--force"],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    if publish:
        (ROOT / "agents" / name).mkdir(exist_ok=True)
        for file in KEPT:
            shutil.copy(out / file, ROOT / "agents" / name / file)
    return nashgym.Training(out).ratio


def command_for(game: ArenaGame, steps: int) -> list[str]:
    command = ["nashgym", "train", game.allocator, "--constraint", game.constraint]
    command += ["--agents", str(game.agents), "--items", str(game.items), "--steps", str(steps)]
    return [*command, "--recipe", f"agents/{game.name}/recipe.toml"]


def train_all(experiment: Experiment, table: str, commands: dict[str, list[str]]) -> None:
    scratch = experiment.options.out.resolve() / "agents"
    cases = [(*pair, scratch, experiment.options.publish) for pair in commands.items()]
    ratios = experiment.map(train, cases)
    rows = [
        [name, ratio, f"`{shlex.join(command)}`"]
        for (name, command), ratio in zip(commands.items(), ratios, strict=True)
    ]
    experiment.table(table, ["folder", "ratio", "command"], rows)


def score(experiment: Experiment, table: str, sizes: list[tuple[int, int]]) -> None:
    policies = [policy for policy in ANY_SIZE if policy.scored_at == sizes]
    sizes = experiment.size(sizes, [(4, 8)])
    rows = [
        [policy.name, allocator, *(proved_ratio(policy, allocator, *size) for size in sizes)]
        for policy in policies
        for allocator in policy.allocators
    ]
    header = ["folder", "against", *(f"{agents} × {items}" for agents, items in sizes)]
    experiment.table(table, header, rows)


def proved_ratio(policy: AnySize, allocator: str, agents: int, items: int) -> float | str:
    adversary = ROOT / "agents" / policy.name
    found = nashgym.attack(allocator, None, agents, items, adversary=adversary, evaluations=1)
    return found.ratio if found.verified else f"{found.ratio:.4f}, not proved"


def main() -> None:
    parts = ["one-size", "any-size", "score"]
    experiment = Experiment(__doc__, part={"choices": parts, "default": parts[0]})
    if experiment.options.part == "one-size":
        games = [game for game in GAMES if (ROOT / "agents" / game.name).is_dir()]
        steps = experiment.size(5_000_000, 100)
        games = experiment.size(games, games[:1])
        train_all(experiment, "trained-agents", {g.name: command_for(g, steps) for g in games})
    elif experiment.options.part == "any-size":
        policies = experiment.size(ANY_SIZE, [ANY_SIZE[0]._replace(steps=1)])
        train_all(experiment, "any-size-agents", {each.name: each.command for each in policies})
    else:
        score(experiment, "any-size-non-extreme", LONG)
        score(experiment, "any-size-impartial", WIDE)
        score(experiment, "any-size-square", SQUARE)


if __name__ == "__main__":
    main()
