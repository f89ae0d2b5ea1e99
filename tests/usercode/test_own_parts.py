"""A user's constraints and objectives."""

import shlex
from importlib import metadata

import gymnasium as gym
import numpy as np
import pytest

import nashgym
from nashgym import InputError, UserCodeError
from nashgym.constraints import Balanced
from nashgym.constraints.base import CONSTRAINTS
from nashgym.objectives import Nash
from nashgym.objectives.base import OBJECTIVES
from tests.support import played_under

PARTS = """
def small(values, history, most=0.1):
    return np.minimum(values, most)
def utilitarian(values, shares):
    return values.max(axis=1).sum() / (values * shares).sum()
"""
OWN = "--constraint mine.py:small --objective mine.py:utilitarian"


def small(values, history):
    return np.minimum(values, 0.1)


def utilitarian(values, shares):
    return values.max(axis=1).sum() / (values * shares).sum()


class Small(nashgym.Constraint):
    def __init__(self, most=0.1):
        self.most = most

    def admit(self, values, history):
        return np.minimum(values, self.most)


class Utilitarian(nashgym.Objective):
    def ratio(self, values, shares):
        return utilitarian(values, shares)


@pytest.mark.parametrize(
    "parts", [(small, utilitarian), (Small, Utilitarian), (Small(), Utilitarian())]
)
def test_search_finds_and_proves_the_worst_case(parts):
    """`uniform` gives an item's highest bidder 1/N of it, and may give nobody else anything."""
    constraint, objective = parts
    found = nashgym.attack("uniform", constraint, 3, 4, objective=objective, evaluations=500)
    assert (found.ratio, found.verified) == (pytest.approx(3), True)
    assert found.instance.values.max() <= 0.1
    check = nashgym.verify(found.instance, constraint=constraint, objective=objective)
    assert (check.lower_bound, check.caveats) == (3, [])


GAME = f"uniform {OWN} --agents 2 --json"


@pytest.mark.slow
class TestEveryCommandTakesThem:
    @pytest.fixture(autouse=True)
    def own_file(self, source_file):
        source_file(PARTS)

    @pytest.fixture
    def found(self, cli):
        return cli(f"attack {GAME} --evaluations 200").json

    def test_attack_finds_the_worst_case_and_verify_proves_it(self, cli, found):
        assert found["ratio"] == pytest.approx(2)
        assert cli(f"verify found.json {OWN}").status == 0

    def test_a_file_does_not_import_them(self, cli, found):
        assert "pass it as --objective" in cli("verify found.json").err
        assert "pass it as --constraint" in cli("attack uniform --start found.json").err

    def test_simplify_keeps_the_ratio(self, cli, found):
        assert cli(f"simplify found.json {OWN} --json").json["ratio"] >= 1.98

    def test_train_leaves_a_run_to_report(self, cli):
        assert 1 <= cli(f"train {GAME} --items 2 --steps 1").json["ratio"] <= 2
        assert cli("report policy").status == 0

    def test_stress_leaves_a_fault_to_repeat_and_report(self, cli):
        card = cli(f"stress {GAME} --seconds 0.3 --max-ratio 1.5").json
        assert card["worst"][0]["ratio"] == pytest.approx(2)
        assert cli("", *shlex.split(card["faults"][0]["command"])[1:]).status == 1
        assert cli("report stress").status == 0

    def test_sweep_runs_again_after_an_edit(self, cli, source_file):
        plan = {"allocators": "uniform", "agents": 2, "evaluations": 99}
        plan |= {"constraints": "mine.py:small:most=2", "objectives": "mine.py:utilitarian"}
        assert nashgym.sweep(plan, "sweep").rows[0]["ratio"] == pytest.approx(2)
        source_file(PARTS + "# edited")
        assert nashgym.sweep(plan, "sweep").ran == 1
        assert cli("report sweep").status == 0


def test_the_envs_pay_it():
    options = {"allocator": "uniform", "constraint": small, "objective": utilitarian}
    envs = gym.make_vec("nashgym/Adversary-v0", 3, **options, weights=[1, 2], items=2)
    envs.reset(seed=0)
    envs.step(np.tile([1, -1], (3, 1)))
    _, rewards, _, _, info = envs.step(np.tile([-1, 1], (3, 1)))
    assert rewards == pytest.approx(np.log([2] * 3))
    assert (info["values"][0].tolist(), info["weights"][0].tolist()) == (
        [[0.1, 0], [0, 0.1]],
        [1, 2],
    )


def one_agent_an_item(values, history):
    return values * (np.arange(len(values)) == values.argmax())


def test_the_guard_leaves_room_for_every_agent_to_value_something():
    assert played_under(one_agent_an_item, [[1, 0, 0]] * 4).argmax(axis=1).tolist() == [0, 0, 1, 2]


def test_the_guard_names_an_agent_that_can_value_nothing():
    with pytest.raises(InputError, match=r"one_agent_an_item let agent . value none"):
        played_under(one_agent_an_item, [[1, 0, 0]] * 2)


def test_search_says_when_no_instance_is_legal():
    with pytest.raises(nashgym.NashgymError, match="no legal instance"):
        nashgym.attack("uniform", one_agent_an_item, 3, 2, evaluations=50)


def budget(values, history):
    return np.minimum(values, 1 - history.sum(axis=0))


def test_an_instance_is_legal_if_no_item_changes():
    checks = [nashgym.verify([[0.5], [x]], "uniform", constraint=budget) for x in (0.5, 0.5001)]
    assert [check.legal for check in checks] == [True, False]
    assert "changes item 2" in str(checks[1])


def test_a_find_under_a_budget_is_proved():
    assert nashgym.attack("myopic-greedy", budget, 3, 6, evaluations=500).verified


def test_a_faint_value_that_it_forbids_proves_nothing():
    def no_faint_values(values, history):
        return np.where(values < 0.1, 0, values)

    values = [[1, 1e-20], [0, 1]]
    assert nashgym.verify(values, "myopic-greedy").passed
    assert not nashgym.verify(values, "myopic-greedy", constraint=no_faint_values).passed


def test_subclasses_of_built_ins_play_their_overrides():
    class Capped(Balanced):
        def admit(self, values, history):
            is_last = len(history) == self.items - 1
            return super().admit(values if is_last else np.minimum(values, 0.1), history)

    class Squared(Nash):
        def ratio(self, values, shares):
            return super().ratio(values, shares) ** 2

    found = nashgym.attack("myopic-greedy", Capped, 2, 4, objective=Squared, evaluations=300)
    assert found.instance.values[:-1].max() <= 0.1
    assert found.instance.totals == pytest.approx([1, 1])
    assert found.ratio == pytest.approx(nashgym.replay(found.instance, objective="nash").ratio ** 2)
    check = nashgym.verify(found.instance, constraint=Capped, objective=Squared)
    assert "in floats, with no proof" in str(check)


def test_an_objective_may_be_below_1_and_sees_the_weights():
    def share_of_the_first(values, shares, weights):
        return weights[0] / weights.sum()

    check = nashgym.verify([[1, 1]], "pace", objective=share_of_the_first, weights=[1, 3])
    assert (check.passed, check.ratio) == (True, 0.25)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda v: v * np.nan, "value of nan"),
        (lambda v: v - 5, "value of -"),
        (lambda v: v[:-1], "shape"),
        (lambda v: None, "None"),
        (lambda v: v / 2, "changed that again"),
        (lambda v: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_an_unsound_constraint_is_named(answer, cause):
    def unsound(values, history):
        return answer(values)

    for use in (
        lambda: nashgym.attack("uniform", unsound, evaluations=9),
        lambda: nashgym.verify([[1, 2]], "uniform", constraint=unsound),
        lambda: played_under(unsound, [[1, 2]]),
    ):
        with pytest.raises(UserCodeError, match=f"constraint .*unsound, item .*{cause}"):
            use()


@pytest.mark.parametrize("answer", [np.nan, -1, 0, [1, 2], None, "1"])
def test_an_unsound_objective_is_named(answer):
    def unsound(values, shares):
        return answer

    with pytest.raises(UserCodeError, match=r"objective .*unsound: returned"):
        nashgym.attack("uniform", objective=unsound, evaluations=9)


def test_entry_points_give_them_names(monkeypatch, source_file):
    source_file(PARTS, "own_parts.py")
    for registry, name in ((CONSTRAINTS, "small"), (OBJECTIVES, "utilitarian")):
        point = metadata.EntryPoint(name, f"own_parts:{name}", f"nashgym.{registry.kind}s")
        monkeypatch.setitem(vars(registry), "plugins", {name: point})
    found = nashgym.attack("uniform", "small:most=3", 2, objective="utilitarian", evaluations=99)
    assert (found.instance.origin.constraint, found.ratio) == ("small:most=3", pytest.approx(2))
