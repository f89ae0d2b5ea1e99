"""Train the adversaries in agents/, each with the recipe in its folder."""

import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from experiments.common import ROOT, Experiment
from experiments.games import GAMES, ArenaGame
from nashgym.adversaries.learned import folder
from nashgym.results.training import Training

KEPT = (folder.RECORD, folder.WEIGHTS, folder.HARDEST)


def train(game: ArenaGame, steps: int, scratch: Path, publish: bool) -> list[object]:
    home = Path("agents") / game.name
    command = ["nashgym", "train", game.allocator, "--constraint", game.constraint]
    command += ["--agents", str(game.agents), "--items", str(game.items), "--steps", str(steps)]
    command += ["--recipe", f"{home}/recipe.toml"]
    out = scratch / game.name
    subprocess.run(
        [sys.executable, "-m", *command, "--out", out, "--force"],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    if publish:
        for name in KEPT:
            shutil.copy(out / name, ROOT / home / name)
    return [
        game.name,
        Training(out).ratio,
        f"`{shlex.join(command)}`",
    ]


def main() -> None:
    experiment = Experiment(__doc__)
    games = [game for game in GAMES if (ROOT / "agents" / game.name).is_dir()]
    games = experiment.size(games, games[:1])
    steps = experiment.size(5_000_000, 100)
    scratch = experiment.options.out.resolve() / "agents"
    cases = [(game, steps, scratch, experiment.options.publish) for game in games]
    rows = experiment.map(train, cases)
    experiment.table("trained-agents", ["folder", "ratio", "command"], rows)


if __name__ == "__main__":
    main()
