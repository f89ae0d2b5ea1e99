import itertools
import math

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from stable_baselines3 import PPO

import nashgym
from nashgym.adversaries.base import Adversary
from tests.game.test_scores import Coin as LopsidedCoin

RECORD = "record:set-aside-greedy-balanced-1-4x8"
# Each agent values one item. Uniform wastes half of it, and proportional nothing.
PRIVATE = nashgym.Instance(np.eye(2))
PAIR = ["uniform", "proportional"]


def test_the_ratio_and_its_interval_are_those_of_students_t_on_the_log_ratios():
    result = nashgym.evaluate("myopic-greedy", episodes=12)
    logs = result.log_ratios
    interval = stats.ttest_1samp(logs, 0).confidence_interval(0.95)
    assert len(set(logs)) == 12
    assert (result.ratio, *result.interval) == pytest.approx(np.exp([np.mean(logs), *interval]))


def test_random_play_scores_as_uniform_actions_in_the_env_do():
    envs = gym.make_vec("nashgym/Adversary-v1", 4000)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    mean = sum(envs.step(envs.action_space.sample())[1] for _ in range(8)).mean()
    low, high = nashgym.evaluate("set-aside-greedy").interval
    assert low < math.exp(mean) < high


def test_the_seed_decides_the_episodes():
    first, again, other = (nashgym.evaluate("uniform", episodes=3, seed=s) for s in (0, 0, 1))
    assert first.log_ratios == again.log_ratios
    assert set(first.log_ratios).isdisjoint(other.log_ratios)


def test_a_fixed_instance_has_its_own_ratio_and_no_spread():
    result = nashgym.evaluate("set-aside-greedy", adversary=RECORD)
    assert result.interval == (result.ratio, result.ratio)
    assert result.ratio == pytest.approx(nashgym.load(RECORD).origin.ratio)


@pytest.mark.parametrize("adversary", ["agent:myopic-greedy", "myopic-trap"])
def test_a_policy_or_a_script_scores_its_one_episode(adversary):
    game = {"allocator": "myopic-greedy", "agents": 4, "adversary": adversary}
    played = nashgym.attack(**game, evaluations=1)
    assert nashgym.evaluate(**game).ratio == pytest.approx(played.ratio, rel=1e-5)


def test_a_model_scores_what_it_earns_in_its_env():
    env = gym.make("nashgym/Adversary-v1", allocator="pace", constraint="non-extreme", agents=2)
    model = PPO("MlpPolicy", env, seed=0)
    observation, info = env.reset()
    while not info:
        observation, *_, info = env.step(model.predict(observation, deterministic=True)[0])
    result = nashgym.evaluate("pace", adversary=model, episodes=2)
    assert result.log_ratios == pytest.approx([info["log_ratio"]] * 2)


def test_each_episode_draws_from_the_list():
    result = nashgym.evaluate(PAIR, adversary=PRIVATE)
    assert result.by_allocator == pytest.approx([2, 1])
    assert result.ratio == pytest.approx(2 ** (result.drawn.count(0) / 100))
    assert result.interval[0] < math.sqrt(2) < result.interval[1]


def test_one_seed_draws_the_same_allocators_for_every_adversary():
    fixed = nashgym.evaluate(PAIR, adversary=PRIVATE, episodes=8)
    assert nashgym.evaluate(PAIR, episodes=8).drawn == fixed.drawn


def test_a_search_does_not_know_the_draw():
    class Tailor(Adversary):
        """It offers two mirrored instances, each of which is the harder for one of the rules."""

        name = spec = "tailor"

        def run(self, search):
            search.offer(np.array([[1, 0.5], [0, 0.5]]))
            search.offer(np.array([[0.5, 1], [0.5, 0]]))

    def favouring(claims):
        return lambda values, utilities: np.sign(values) * claims / (np.sign(values) @ claims)

    rules = [favouring([9, 1]), favouring([1, 9])]
    game = {"agents": 2, "items": 2, "adversary": Tailor(), "episodes": 6}
    knowing = nashgym.evaluate(rules[0], **game).ratio
    assert nashgym.evaluate(rules, **game).ratio < knowing - 0.01


def test_a_floor_draws_its_instances_by_their_chances():
    floor = "floor:balanced-1-2x3"
    (note,) = nashgym.attack("uniform", adversary=floor).notes
    low, high = nashgym.evaluate("uniform", adversary=floor, episodes=200).interval
    assert low - 1e-4 <= float(note.split()[-1].rstrip(".")) <= high + 1e-4


class Coin(nashgym.Allocator):
    def allocate(self, values, utilities):
        return np.eye(2)[self.setting.rng.integers(2)]


def test_with_each_run_an_episode_is_one_run():
    result = nashgym.evaluate(Coin, adversary=PRIVATE, episodes=12, score="each-run")
    # Either both private items go to their agents, or an agent starves.
    assert set(np.round(result.log_ratios, 9)) == {0, math.inf}


def test_a_randomised_rule_is_scored_on_its_mean_shares():
    result = nashgym.evaluate(Coin, adversary=PRIVATE, episodes=5)
    assert result.ratio == pytest.approx(2, rel=0.1)


def test_starvation_is_unbounded_and_the_rest_is_told_apart():
    result = nashgym.evaluate(["pace", "uniform"], adversary=np.ones((1, 2)), episodes=10)
    assert (result.ratio, result.ratio_of_rest) == pytest.approx((math.inf, 1))
    assert result.starved_episodes == result.drawn.count(0)
    assert result.to_json()["interval"] == [None, None]


@pytest.mark.parametrize("allocator", ["uniform", PAIR])
def test_one_episode_of_chance_gives_no_interval(allocator):
    assert nashgym.evaluate(allocator, episodes=1).interval == (1, math.inf)


def test_the_hardest_episode_is_ready_for_verify():
    result = nashgym.evaluate(PAIR, "impartial:ratio=2", episodes=6)
    proved = nashgym.verify(result.hardest).lower_bound
    assert float(proved) == pytest.approx(math.exp(max(result.log_ratios)), rel=1e-5)


def test_ctrl_c_keeps_the_finished_episodes():
    calls = itertools.count()

    def interrupting(done, status):
        if next(calls) == 3:
            raise KeyboardInterrupt

    with pytest.raises(nashgym.Interrupted) as caught:
        nashgym.evaluate("uniform", progress=interrupting)
    assert caught.value.result.episodes == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"episodes": 0}, "episodes must be a whole number of at least 1"),
        ({"adversary": "diagonal", "seconds": 1}, "takes no budget"),
        ({"adversary": RECORD, "agents": 5}, "has 4 agents × 8 items, not 5 × 8"),
        ({"adversary": RECORD, "constraint": "non-extreme"}, "does not fit non-extreme"),
        ({"predictions": "exact"}, "cannot know in advance"),
    ],
)
def test_what_cannot_be_played_is_refused(options, message):
    with pytest.raises(nashgym.InputError, match=message):
        nashgym.evaluate("uniform", **options)


def test_the_command_prints_the_ratio_and_its_interval(cli):
    printed = cli("evaluate uniform --also proportional --episodes 8 --json").json
    result = nashgym.evaluate(PAIR, episodes=8)
    assert (printed["ratio"], printed["interval"]) == (result.ratio, list(result.interval))


def test_a_coding_that_fits_the_rule_plays_a_list_as_the_env_does():
    rules = ["rounded-greedy:ratio=4", "uniform"]
    action = np.array([1, 0.3, -0.2, -0.6])
    envs = gym.make_vec(
        "nashgym/Adversary-v1", 6, allocator=rules, constraint="free", coding="steps"
    )
    envs.reset(seed=0)
    *_, info = [envs.step(np.tile(action, (6, 1))) for _ in range(8)][-1]
    earned = dict(zip(info["allocator"], np.exp(info["log_ratio"]), strict=True))
    steady = nashgym.ModelAdversary(lambda observation: action, coding="steps")
    result = nashgym.evaluate(rules, "free", adversary=steady, episodes=6)
    assert result.by_allocator == pytest.approx([earned[rule] for rule in rules])


def test_a_find_is_evaluated_by_the_score_that_it_records():
    # Each run gives 0.1 and 0.9, so its ratio is 0.5 / √0.09. The mean shares would score 1.
    alike = nashgym.Instance(np.full((2, 2), 0.5), origin=nashgym.Origin(score="each-run"))
    assert nashgym.evaluate(LopsidedCoin, adversary=alike, episodes=3).ratio == pytest.approx(5 / 3)


@pytest.mark.parametrize("words", ["In doubt", "predictions"])
def test_the_evaluation_of_a_search_keeps_its_caveats(words):
    result = nashgym.evaluate(
        "outlook", "impartial:ratio=4", 2, 3, adversary="auto", evaluations=60, episodes=1
    )
    assert words in " ".join(result.notes)
