"""The benchmark ids are cited, so they hold to their records and never change."""

import math
import re
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_env_sb3

import nashgym
from nashgym.envs.ids import BENCHMARKS

# Each id's record, coding and threshold. A released row is never edited.
RELEASED = {
    "nashgym/BalancedSmall-v0": ("set-aside-greedy-balanced-1-4x8", "gradual", 0.5955),
    "nashgym/BalancedMedium-v0": ("set-aside-greedy-balanced-1-8x16", "gradual", 0.8501),
    "nashgym/BalancedLarge-v0": ("set-aside-greedy-balanced-1-32x64", "gradual", 1.3068),
    "nashgym/ImpartialSmall-v0": ("rounded-greedy-impartial-4-4x8", "steps", 0.9769),
    "nashgym/ImpartialMedium-v0": ("rounded-greedy-impartial-4-8x16", "steps", 1.2604),
    "nashgym/ImpartialLarge-v0": ("rounded-greedy-impartial-4-32x64", "steps", 1.7458),
    "nashgym/NonExtremeSmall-v0": ("pace-non-extreme-0.1-3x24", "winner", 1.3404),
    "nashgym/NonExtremeMedium-v0": ("pace-non-extreme-0.1-8x128", "winner", 1.4373),
    "nashgym/NonExtremeLarge-v0": ("pace-non-extreme-0.1-24x192", "winner", 1.6937),
}
GAME_KEYS = ("allocator", "constraint", "objective")


def each_id(quick):
    return [
        pytest.param(name, marks=() if quick in name else pytest.mark.slow) for name in BENCHMARKS
    ]


def test_no_id_has_changed():
    specs = {name: gym.spec(name) for name in BENCHMARKS}
    now = {name: (spec.kwargs["coding"], spec.reward_threshold) for name, spec in specs.items()}
    assert now == {name: row[1:] for name, row in RELEASED.items()}


@pytest.mark.parametrize("name", BENCHMARKS)
def test_each_id_is_the_game_of_its_record(name):
    record = nashgym.load(f"record:{RELEASED[name][0]}")
    game = {key: getattr(record.origin, key) for key in GAME_KEYS}
    game |= {"agents": record.agents, "items": record.items}
    assert game.items() <= gym.spec(name).kwargs.items()


@pytest.mark.parametrize("name", each_id(quick="Small"))
def test_each_threshold_is_proved_by_its_record(name):
    """A better record may replace the one that set the threshold, and then proves it too."""
    check = nashgym.verify(f"record:{RELEASED[name][0]}")
    assert check.passed
    assert gym.spec(name).reward_threshold <= math.log(check.lower_bound)


@pytest.mark.parametrize("name", ["nashgym/Adversary-v1", *each_id(quick="BalancedSmall")])
def test_both_checkers_pass_without_a_warning(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env = gym.make(name)
        check_env(env.unwrapped, skip_render_check=True)
        check_env_sb3(env)


def test_evaluate_gives_the_share_of_the_threshold():
    name = "nashgym/BalancedSmall-v0"
    result = nashgym.evaluate(name, adversary="diagonal")
    # Each agent gets its private item's greedy half, and a quarter of the other half.
    assert result.share == pytest.approx(math.log(8 / 5) / gym.spec(name).reward_threshold)


def test_evaluate_plays_a_function_in_the_ids_own_env():
    def policy(observation):
        return np.sin(observation[-4:] + observation[:4] + np.arange(4))

    name = "nashgym/BalancedSmall-v0"
    env = gym.make(name)
    observation, info = env.reset()
    while not info:
        observation, *_, info = env.step(policy(observation))
    result = nashgym.evaluate(name, adversary=policy, episodes=1)
    assert result.log_ratios == pytest.approx([info["log_ratio"]])


def test_evaluate_does_not_change_an_ids_game():
    with pytest.raises(nashgym.InputError, match="fixes the game, so it takes no agents"):
        nashgym.evaluate("nashgym/BalancedSmall-v0", agents=5)


def test_the_manual_has_each_threshold():
    manual = (Path(__file__).parents[2] / "docs/environment.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(nashgym/\S+)` .* (\S+) \|$", manual, re.MULTILINE)
    assert {name: float(threshold) for name, threshold in rows} == {
        name: gym.spec(name).reward_threshold for name in BENCHMARKS
    }
