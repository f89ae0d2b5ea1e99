import errno
import json
import math
import os
import shutil
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3 as sb3

import nashgym
from nashgym import InputError
from tests.support import python, wait_for

AGENTS = Path(__file__).parents[2] / "agents"
TINY = {"allocator": "uniform", "agents": 2, "items": 2}
SMALL = {"envs": 32, "layers": [16], "round_length": 0}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    return nashgym.train(
        "set-aside-greedy", out=tmp_path_factory.mktemp("run"), steps=20_000, tensorboard=True
    )


@pytest.fixture(
    scope="module",
    params=[("ppo", 8000), ("sac", 8000), ("td3", 10_000), ("dqn", 12_000)],
    ids=lambda param: param[0],
)
def learned(request, tmp_path_factory):
    algorithm, steps = request.param
    recipe = SMALL | {"learning_rate": [1e-2, 3e-3]}
    out = tmp_path_factory.mktemp(algorithm)
    return nashgym.train(**TINY, out=out, algorithm=algorithm, steps=steps, recipe=recipe)


@pytest.mark.slow
def test_it_learns_the_optimum_of_a_tiny_game(learned):
    """Uniform has ratio at most N = 2, and the untrained policy is near 1."""
    assert learned.ratio == pytest.approx(2, abs=0.02)


@pytest.mark.slow
def test_the_sb3_model_plays_the_reported_ratio(learned):
    recipe = learned.run.recipe
    model = getattr(sb3, recipe.algorithm.upper()).load(learned.folder / "model.zip")
    env = gym.make("nashgym/Adversary-v0", **TINY, coding=recipe.env["coding"])
    observation, _ = env.reset()
    for _ in range(2):
        observation, reward, *_ = env.step(model.predict(observation, deterministic=True)[0])
    assert math.exp(reward) == pytest.approx(learned.ratio, rel=1e-4)


@pytest.mark.slow
def test_a_new_process_reproduces_the_ratio_without_torch_or_pickle(trained):
    code = f"""
import sys, nashgym
print(nashgym.attack("set-aside-greedy", adversary={str(trained.folder)!r}, evaluations=1).ratio)
assert "torch" not in sys.modules"""
    (trained.folder / "model.zip").unlink()
    result = python(code)
    assert result.returncode == 0, result.stderr
    assert float(result.stdout) == pytest.approx(trained.ratio, rel=1e-12)


def ratio_of(training, allocator="set-aside-greedy", **options):
    return nashgym.attack(allocator, adversary=training.folder, **options).ratio


def test_sampling_a_policy_is_no_worse_than_its_deterministic_episode(trained):
    assert trained.ratio <= ratio_of(trained, evaluations=2000)


def test_polishing_beats_sampling(trained):
    assert ratio_of(trained, evaluations=2000) < ratio_of(trained, evaluations=20_000, polish=True)


def test_a_policy_plays_against_another_allocator(trained):
    assert ratio_of(trained, "uniform", evaluations=1) != trained.ratio


def test_a_policy_refuses_another_size(trained):
    with pytest.raises(InputError, match="plays 4 agents × 8 items"):
        ratio_of(trained, agents=5)


def test_the_hardest_instance_is_no_easier_than_the_deterministic_episode(trained):
    assert nashgym.verify(trained.hardest).ratio >= trained.ratio * (1 - 1e-9)


def test_the_curve_ends_at_the_hardest_instance(trained):
    *_, hardest = trained.run.curve[-1]
    assert math.exp(hardest) == pytest.approx(trained.hardest.origin.ratio, rel=1e-4)


def test_the_curve_is_logged_for_tensorboard(trained):
    assert next((trained.folder / "tensorboard").iterdir()).stat().st_size > 500


def test_a_seed_and_steps_decide_the_policy_across_rounds(here):
    recipe = SMALL | {"round_length": 40}
    first, again = (nashgym.train(**TINY, out=out, steps=2000, recipe=recipe) for out in "ab")
    assert [row[2:] for row in first.run.curve] == [row[2:] for row in again.run.curve]


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_a_warm_start_plays_its_teachers_instance(algorithm, here):
    game = {"allocator": "myopic-greedy", "agents": 3, "items": 9}
    result = nashgym.train(
        **game, out="run", steps=1, warm_start="myopic-trap", algorithm=algorithm
    )
    assert result.ratio >= nashgym.attack(**game, adversary="myopic-trap").ratio * 0.999
    assert "warm start" in str(result)


def test_a_mix_scores_each_allocator(here):
    result = nashgym.train(
        ["uniform", "pace"], agents=2, items=2, out="run", steps=500, recipe=SMALL
    )
    for name, ratio in result.ratios.items():
        assert nashgym.attack(name, adversary="run", evaluations=1).ratio == pytest.approx(ratio)


@pytest.fixture(scope="module")
def finished_folder(tmp_path_factory):
    return nashgym.train(**TINY, out=tmp_path_factory.mktemp("run"), recipe=SMALL, steps=200).folder


@pytest.fixture
def train_again(finished_folder, here):
    """Return `train` for a copy of a run that has finished. It stops at a multiple of 64 steps."""
    shutil.copytree(finished_folder, "run")
    return partial(nashgym.train, **TINY, out="run", recipe=SMALL)


def test_a_finished_run_is_not_replaced_unasked(train_again):
    with pytest.raises(InputError, match="finished run"):
        train_again(steps=400)


def test_a_run_does_not_resume_with_other_settings(train_again):
    with pytest.raises(InputError, match="another seed"):
        train_again(steps=400, seed=1, resume=True)


def test_resume_extends_a_finished_run(train_again):
    assert train_again(steps=400, resume=True).steps == 448


def test_overwrite_starts_afresh(train_again):
    assert train_again(steps=60, overwrite=True).steps == 64


EAGER = """
import sys, nashgym.cli.main, nashgym.studies.train
nashgym.studies.train._CHECKPOINT_EVERY = 0.3
sys.exit(nashgym.cli.main.main())"""


@pytest.fixture(scope="module")
def interrupted(tmp_path_factory):
    """A run that was killed, started again, and then stopped with Ctrl-C."""
    out = tmp_path_factory.mktemp("interrupted") / "run"
    record = out / "policy.json"
    command = [sys.executable, "-c", EAGER, "train", "uniform", "--seconds", "500", "--out", out]
    with subprocess.Popen(command) as process:
        wait_for(record.exists)
        process.kill()
    killed = json.loads(record.read_text())
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "steps" in line)
        process.send_signal(signal.SIGINT)
        status = process.wait(100)
    resumed = json.loads(record.read_text())
    return SimpleNamespace(out=out, killed=killed, resumed=resumed, status=status)


@pytest.mark.slow
def test_ctrl_c_exits_with_status_130(interrupted):
    assert interrupted.status == 130


@pytest.mark.slow
def test_ctrl_c_keeps_the_steps_since_the_last_start(interrupted):
    assert interrupted.resumed["steps"] > interrupted.killed["steps"]


@pytest.mark.slow
def test_ctrl_c_still_draws_the_curve(interrupted):
    assert (interrupted.out / "curve.png").exists()


@pytest.mark.slow
def test_a_killed_run_goes_on_with_its_curve(interrupted):
    before = interrupted.killed["curve"]
    assert interrupted.resumed["curve"][: len(before)] == before


@pytest.mark.slow
def test_a_killed_run_keeps_its_best_policy(interrupted):
    assert interrupted.resumed["ratios"] >= interrupted.killed["ratios"]


@pytest.mark.parametrize(
    ("recipe", "cause"),
    [
        ({"layer": [8]}, "did you mean 'layers'"),
        ({"noise": 0.1}, "two positive numbers"),
        ({"env": {"coding": "logs"}}, "did you mean 'log'"),
        ({"model": {"gama": 1}}, "gama"),
        ({"model": {"learning_rate": 0.1}}, "recipe's own learning_rate"),
        ({"algorithm": "sac", "model": {"ent_coef": 0.1}}, "recipe's noise"),
        ({"model": {"gamma": "1"}}, "gamma is a number"),
        ({"model": {"n_epochs": 0}}, "n_epochs must be a whole number"),
        ({"env": {"sort_agents": "false"}}, "true or false"),
        ({"algorithm": "a2c"}, "unknown algorithm"),
    ],
)
def test_a_bad_recipe_names_the_cause(recipe, cause, here):
    with pytest.raises(InputError, match=cause):
        nashgym.train(**TINY, out="run", recipe=recipe)


def test_without_the_extra_it_says_how_to_install(monkeypatch, cli):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    outcome = cli("train pace --out run")
    assert (outcome.status, 'pip install ".[rl]"' in outcome.err) == (2, True)


def test_damaged_or_pickled_weights_are_refused(trained, here):
    (here / "policy.json").write_bytes((trained.folder / "policy.json").read_bytes())
    for arrays in ({"weight0": np.array([{}])}, {"weight0": np.ones((2, 2)), "bias0": np.ones(3)}):
        np.savez("weights.npz", **arrays)
        with pytest.raises(InputError, match="weights"):
            nashgym.attack("pace", adversary=here)


@pytest.fixture(
    scope="module", params=sorted(AGENTS.glob("*/policy.json")), ids=lambda path: path.parent.name
)
def shipped(request):
    """A shipped agent's stored ratio, and the attack that plays its deterministic episode."""
    stored = json.loads(request.param.read_text())
    found = nashgym.attack(stored["allocators"][0], adversary=request.param.parent, evaluations=1)
    return stored["ratios"][0], found


def test_a_shipped_agent_replays_its_score(shipped):
    ratio, found = shipped
    assert found.ratio == pytest.approx(ratio, rel=1e-6)


def test_a_shipped_agents_episode_passes_verify(shipped):
    _, found = shipped
    assert found.verified


def test_the_manual_gives_a_shipped_agents_score(shipped):
    _, found = shipped
    evidence = (AGENTS.parent / "docs/evidence/training.md").read_text(encoding="utf-8")
    assert f"{found.ratio:.4f}" in evidence


def test_ctrl_c_during_a_warm_start_keeps_the_teachers_work(here):
    pressed = []

    def press(done, status):
        if "evaluations" in status and not pressed:
            pressed.append(True)
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(nashgym.Interrupted) as caught:
        nashgym.train(**TINY, out="run", seconds=500, warm_start="auto", progress=press)
    assert caught.value.result.ratio == pytest.approx(2)


def test_resuming_keeps_the_hardest_instance(here):
    nashgym.train("myopic-greedy", out="run", steps=1)
    record = nashgym.load("record:myopic-greedy-balanced-1-4x8")
    nashgym.save(record, "run/hardest.json", overwrite=True)
    resumed = nashgym.train("myopic-greedy", out="run", steps=4000, resume=True)
    assert resumed.hardest.origin.ratio == pytest.approx(record.origin.ratio)


@pytest.mark.slow
def test_an_extended_run_goes_on_with_its_curve(here):
    options = TINY | {"out": "run", "recipe": SMALL}
    nashgym.train(**options, steps=64 * 100)
    curve = nashgym.train(**options, steps=64 * 110, resume=True).run.curve
    assert sum(steps > 64 * 100 for steps, *_ in curve) >= 9


def test_a_budget_that_is_spent_cannot_be_resumed(train_again):
    with pytest.raises(InputError, match="has had 256 steps"):
        train_again(steps=256, resume=True)


def test_a_run_without_its_checkpoint_points_to_a_warm_start(train_again):
    Path("run/checkpoint.npz").unlink()
    with pytest.raises(InputError, match="--warm-start run"):
        train_again(steps=400, resume=True)


def test_a_run_without_its_checkpoint_can_be_a_warm_start(train_again):
    Path("run/checkpoint.npz").unlink()
    assert nashgym.train(**TINY, out="next", steps=1, warm_start="run").steps


@pytest.mark.slow
def test_one_folder_takes_one_training_at_a_time(here):
    def intrude(done, status):
        nashgym.train(**TINY, out="run", steps=1, overwrite=True)

    with pytest.raises(InputError, match="another training is running"):
        nashgym.train(**TINY, out="run", steps=1, progress=intrude)


def test_a_replaced_run_leaves_no_old_picture(here):
    (here / "run").mkdir()
    (here / "run/curve.png").write_text("old")
    nashgym.train(**TINY, out="run", steps=1, overwrite=True)
    assert not (here / "run/curve.png").exists()


def test_an_untrained_algorithm_is_no_adversary():
    with pytest.raises(InputError, match="run nashgym train"):
        nashgym.attack("pace", adversary="ppo")


def fill_the_disk_under(folder, monkeypatch):
    """Return a progress callback, after whose first call no file can be put in `folder`."""
    replace = os.replace

    def full(source, target):
        if folder in Path(target).parents:
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    return lambda done, status: monkeypatch.setattr(os, "replace", full)


def test_a_full_disk_does_not_lose_the_policy(here, monkeypatch):
    options = TINY | {"steps": 200, "recipe": SMALL}
    expected = nashgym.train(**options, out="elsewhere").ratio
    with pytest.raises(InputError, match=r"No space left.*the policy is in") as caught:
        nashgym.train(**options, out="run", progress=fill_the_disk_under(here / "run", monkeypatch))
    rescued = str(caught.value).rpartition(" is in ")[2]
    played = nashgym.attack("uniform", adversary=rescued, evaluations=1)
    assert played.ratio == pytest.approx(expected)


def test_a_run_that_is_rescued_midway_can_go_on(here, monkeypatch):
    monkeypatch.setattr("nashgym.studies.train._CHECKPOINT_EVERY", 0)
    options = TINY | {"steps": 256, "recipe": SMALL}
    with pytest.raises(InputError, match="to go on training"):
        nashgym.train(**options, out="run", progress=fill_the_disk_under(here / "run", monkeypatch))
    (rescued,) = here.glob("nashgym-rescued-policy-*")
    assert nashgym.train(**options, out=rescued).steps == 256


def test_a_run_that_lost_its_folder_to_another_does_not_replace_it(here):
    options = TINY | {"out": "run", "steps": 1, "recipe": SMALL}

    def intrude(done, status):
        shutil.rmtree("run")
        nashgym.train(**options, seed=1)

    with pytest.raises(InputError, match=r"another training has written.*the policy is in"):
        nashgym.train(**options, progress=intrude)
    assert nashgym.Training("run").run.seed == 1


def test_a_file_that_is_in_the_way_is_not_replaced(here):
    nashgym.save(nashgym.Instance(np.eye(2)), "run/hardest.json")
    with pytest.raises(InputError, match=r"hardest\.json exists"):
        nashgym.train(**TINY, out="run", steps=1)


def test_training_says_when_its_seed_does_not_repeat_it(here):
    def unseeded(values, utilities):
        return np.random.default_rng().dirichlet([1, 1])

    result = nashgym.train(unseeded, agents=2, items=2, out="run", steps=1, recipe={"envs": 2})
    assert "does not repeat" in str(result)


def test_exact_predictions_are_refused_before_anything_is_written(cli, here):
    outcome = cli("train proportional --predictions exact --out run")
    assert (outcome.status, "cannot know in advance" in outcome.err) == (2, True)
    assert not (here / "run" / "policy.json").exists()


ON_TWO_ISLANDS = TINY | {"steps": 1280, "recipe": SMALL, "jobs": 2}


@pytest.fixture(scope="module")
def on_two_islands(tmp_path_factory):
    return nashgym.train(**ON_TWO_ISLANDS, out=tmp_path_factory.mktemp("run"))


@pytest.mark.slow
def test_islands_share_a_budget_of_steps(on_two_islands):
    assert on_two_islands.steps == 1280


@pytest.mark.slow
def test_a_seed_steps_and_jobs_decide_the_policy(on_two_islands, here):
    again = nashgym.train(**ON_TWO_ISLANDS, out="run")
    assert [row[2:] for row in again.run.curve] == [row[2:] for row in on_two_islands.run.curve]


@pytest.mark.slow
def test_the_best_islands_policy_is_kept(here):
    # The first island plays as a run of half the steps does, and the second is luckier here.
    options = {"allocator": "myopic-greedy", "recipe": SMALL, "seed": 0}
    alone = nashgym.train(**options, steps=1024, out="alone")
    together = nashgym.train(**options, steps=2048, jobs=2, out="together")
    assert alone.ratio < ratio_of(together, "myopic-greedy", evaluations=1)


@pytest.mark.slow
def test_a_fault_on_another_island_is_reported(here):
    first = os.getpid()

    def homesick(values, utilities):
        assert os.getpid() == first, "far from home"
        return np.full(2, 0.5)

    with pytest.raises(nashgym.AllocatorError, match="far from home"):
        nashgym.train(**ON_TWO_ISLANDS | {"allocator": homesick}, out="run")
