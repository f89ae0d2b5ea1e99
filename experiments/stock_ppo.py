"""Run the README's script, which trains PPO with its default settings, with several seeds."""

import contextlib
import io
import re
import tempfile
import time
from typing import Any

import nashgym
from experiments.common import ROOT, Experiment

RANDOM_EPISODES = 1000


def measure(seed: int, steps: int | None) -> list[object]:
    """Return a row for the script with this seed, and with its own steps unless some are given."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    script = re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0]
    script = script.replace("seed=0", f"seed={seed}")
    if steps:
        script = re.sub(r"\.learn\([\d_]+", f".learn({steps}", script)
    names: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        began = time.perf_counter()
        with contextlib.redirect_stdout(io.StringIO()):
            exec(script, names)
        seconds = time.perf_counter() - began
        proved = nashgym.verify("hardest.json").lower_bound
    rule = names["env"].spec.kwargs["allocator"]
    policy = nashgym.evaluate(rule, adversary=names["model"], episodes=1)
    at_random = nashgym.evaluate(rule, episodes=RANDOM_EPISODES, seed=seed)
    return [seed, at_random.ratio, policy.ratio, proved, f"{seconds:.0f} s"]


def main() -> None:
    experiment = Experiment(__doc__)
    cases = experiment.size([(seed, None) for seed in range(3)], [(0, 1)])
    header = ["seed", "random play", "the trained policy", "the find, proved", "time"]
    experiment.table("stock-ppo", header, experiment.map(measure, cases))


if __name__ == "__main__":
    main()
