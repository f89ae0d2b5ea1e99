"""Run the README's script with several seeds, as it is and with PPO's default settings."""

import contextlib
import io
import re
import tempfile
import time
from typing import Any

import nashgym
from experiments.common import ROOT, Experiment

RANDOM_EPISODES = 400


def measure(settings: str, seed: int, steps: int | None) -> list[object]:
    """Return a row for the script with this seed, and with its own steps unless some are given."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    script = re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0]
    script = script.replace("seed=0", f"seed={seed}")
    if settings == "default":
        script = re.sub(r"n_envs=\d+", "n_envs=1", script)
        script = re.sub(r"PPO\(.*\)", f'PPO("MlpPolicy", envs, seed={seed})', script)
    if steps:
        script = re.sub(r"\.learn\([\d_]+", f".learn({steps}", script)
    names: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        began = time.process_time()
        with contextlib.redirect_stdout(io.StringIO()):
            exec(script, names)
        seconds = time.process_time() - began
        proved = nashgym.verify("hardest.json").lower_bound
    rule = names["game"]["allocator"]
    policy = nashgym.evaluate(rule, adversary=names["model"], episodes=1)
    at_random = nashgym.evaluate(rule, episodes=RANDOM_EPISODES, seed=seed)
    return [seed, at_random.ratio, policy.ratio, proved, f"{seconds:.0f} s"]


def main() -> None:
    experiment = Experiment(__doc__, part={"choices": ["readme", "default"], "default": "readme"})
    settings = experiment.options.part
    cases = experiment.size([(settings, seed, None) for seed in range(3)], [(settings, 0, 1)])
    header = ["seed", "random play", "the trained policy", "the find, proved", "processor time"]
    experiment.table(f"ppo-{settings}", header, experiment.map(measure, cases))


if __name__ == "__main__":
    main()
