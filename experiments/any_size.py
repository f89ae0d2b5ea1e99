"""Train and score the policies for every size that come with nashgym.

The part "train" trains each on one core, and --publish ships it. The part "score" plays each
shipped one once at each size, and draws the first beside a search.
"""

import math
import shutil
import tempfile
from pathlib import Path

import nashgym
from experiments.common import Experiment
from experiments.games import LARGE_GAMES
from experiments.train_agents import KEPT
from nashgym.adversaries.lookup import SHIPPED, shipped

TRAINING_SIZES = "8x16,16x32,32x64"
BALANCED = "balanced:ratio=1"
# The seconds of training against each.
ALLOCATORS = {"set-aside-greedy": 600, "half-and-half:ratio=1": 200, "myopic-greedy": 60}


def name_of(allocator: str) -> str:
    return allocator.partition(":")[0]


def train(allocator: str, seconds: float, scratch: Path, publish: bool) -> None:
    out = scratch / name_of(allocator)
    budget = {"seconds": seconds, "jobs": 1}
    print(nashgym.train(allocator, sizes=TRAINING_SIZES, **budget, out=out, overwrite=True))
    if publish:
        (SHIPPED / out.name).mkdir(parents=True, exist_ok=True)
        for name in KEPT:
            shutil.copy(out / name, SHIPPED / out.name / name)


def score(allocator: str, sizes: tuple[int, ...]) -> list[object]:
    name = f"agent:{name_of(allocator)}"
    ratios = {
        agents: nashgym.attack(allocator, agents=agents, adversary=name, evaluations=1).ratio
        for agents in sizes
    }
    shares = [
        f"{math.log(ratios[game.agents]) / math.log(game.baseline):.1%} at {game.agents}"
        for game in LARGE_GAMES
        if game.agents in ratios
        and game.setup == (allocator, BALANCED, game.agents, 2 * game.agents)
    ]
    return [name, f"{shipped(name).run_record.seconds:.0f} s", *ratios.values(), ", ".join(shares)]


def main() -> None:
    experiment = Experiment(__doc__, part={"choices": ["train", "score"], "default": "score"})
    options = experiment.options
    if options.part == "train":
        scratch = options.out.resolve() / "any-size"
        cases = [
            (allocator, experiment.size(seconds, 0.1), scratch, options.publish)
            for allocator, seconds in ALLOCATORS.items()
        ]
        experiment.map(train, cases)
        return
    sizes = experiment.size((8, 16, 32, 64, 128, 256), (4, 8))
    header = ["policy", "training", *(f"{agents} × {2 * agents}" for agents in sizes)]
    header.append("(share of the reference's log)")
    experiment.table("any-size", header, [score(allocator, sizes) for allocator in ALLOCATORS])
    first = next(iter(ALLOCATORS))
    with tempfile.TemporaryDirectory() as out:
        seconds = experiment.size(20, 0.2)
        curve = nashgym.growth(first, vary={"agents": sizes}, seconds=seconds, out=out)
    experiment.figure("any-size", nashgym.report.plot_policy(f"agent:{first}", search=curve))


if __name__ == "__main__":
    main()
