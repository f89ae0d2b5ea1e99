import ctypes
import math
from importlib import metadata

import numpy as np
import pytest

import nashgym
from experiments.random_instances import random_worth
from nashgym import Allocator, AllocatorError
from nashgym.allocators.base import ALLOCATORS
from nashgym.game.referee import Referee, play_batch
from nashgym.usercode.rules import as_rule

VALUES = [[1, 2], [0, 0], [3, 1]]


class TakesTurns(Allocator):
    def start(self, setting):
        self.turn, self.agents = np.zeros(setting.predictions.shape[:-1], dtype=int), setting.agents

    def allocate(self, values, utilities):
        assert values.any(axis=-1).all()
        self.turn += 1
        return np.eye(self.agents)[(self.turn - 1) % self.agents]


class BatchedTurns(TakesTurns):
    batched = True


@pytest.mark.parametrize("allocator", [TakesTurns, TakesTurns(), BatchedTurns])
def test_state_is_per_episode_and_skips_unvalued_items(allocator):
    rng = np.random.default_rng(0)
    worth = random_worth("sparse", (20, 6, 2), rng)
    valued = worth.any(axis=2)
    expected = np.eye(2)[(valued.cumsum(axis=1) - 1) % 2] * valued[..., None]
    setting = np.ones((20, 2)), np.ones(2), rng
    assert np.array_equal(play_batch(as_rule(allocator), worth, *setting).shares, expected)
    referee = Referee(as_rule(allocator), *setting, items=6)
    assert np.array_equal(
        np.hstack([referee.offer(worth[:, [t]].copy()) for t in range(6)]), expected
    )


@pytest.mark.parametrize("is_batched", [False, True])
def test_a_write_past_the_read_only_flag_is_caught(is_batched):
    class Sly(Allocator):
        batched = is_batched

        def allocate(self, values, utilities):
            if values.max() == 3:
                ctypes.memset(utilities.ctypes.data, 0, 8)
            return np.full_like(values, 0.5)

    with pytest.raises(AllocatorError, match="item 3: wrote into its inputs"):
        nashgym.replay(VALUES, Sly)


def test_a_reused_answer_array_is_copied():
    buffer = np.zeros(2)
    worth = np.array([[[1.0, 3.0]], [[3.0, 1.0]]])
    rule = as_rule(lambda values, utilities: np.divide(values, 4, out=buffer))
    assert np.array_equal(
        play_batch(rule, worth, np.ones((2, 2)), np.ones(2), None).shares, worth / 4
    )


@pytest.mark.parametrize(
    ("answer", "kind"),
    [
        ([math.nan, 0], "not finite"),
        ([math.inf, 0], "not finite"),
        ([-0.1, 1], "negative share"),
        ([0.6, 0.6], "oversupply"),
        ([1.0], "shape"),
        (np.full((1, 2), 0.5), "shape"),
        (0.5, "shape"),
        (None, "shape"),
        ([None, 1], "shape"),
        (["0.5", "0.5"], "shape"),
        ([0.5j, 0.5], "shape"),
    ],
)
def test_the_referee_names_the_allocator_and_the_item(answer, kind):
    def faulty(values, utilities):
        return answer if values[0] == 3 else [0.5, 0.5]

    with pytest.raises(AllocatorError, match="faulty, item 3") as caught:
        nashgym.replay(VALUES, faulty)
    assert (caught.value.kind, caught.value.item) == (kind, 2)


def test_float32_rounding_is_not_oversupply():
    thirds = np.full(3, 1 / 3, dtype=np.float32)
    assert nashgym.replay([[1, 1, 1]], lambda values, utilities: thirds).ratio == pytest.approx(1)


def test_from_a_file_or_a_module_with_parameters(source_file, here):
    source_file(
        "def rule(values, utilities, power=1): return values**power / (values**power).sum()",
        "own_rule.py",
    )
    for spec in ("own_rule.py:rule:power=2", "own_rule:rule:power=2"):
        assert nashgym.replay(VALUES, spec).shares[0] == pytest.approx([1 / 5, 4 / 5])


def test_an_exception_shows_the_users_line(source_file):
    source_file("def rule(values, utilities):\n    values /= 2")
    with pytest.raises(
        AllocatorError, match=r"wrote into its inputs.*mine\.py, line 3: values /= 2"
    ):
        nashgym.replay(VALUES, "mine.py:rule")


def test_a_file_never_imports_code(source_file, here):
    source_file("open('ran', 'w')")
    (here / "x.json").write_text('{"values": [[1]], "allocator": "mine.py:rule"}')
    for look in (nashgym.replay, nashgym.verify, nashgym.simplify):
        with pytest.raises(nashgym.InputError, match="--allocator"):
            look("x.json")
    assert "mine.py:rule" not in nashgym.compare("x.json").ratios
    assert not (here / "ran").exists()


def test_a_plugin_has_a_name(monkeypatch):
    point = metadata.EntryPoint("squares", "tests.support:squares", "nashgym.allocators")
    monkeypatch.setattr(metadata, "entry_points", lambda group: [point] * (group == point.group))
    monkeypatch.delitem(vars(ALLOCATORS), "plugins", raising=False)
    try:
        assert nashgym.replay(VALUES, "squares").shares[0] == pytest.approx([1 / 5, 4 / 5])
    finally:
        del ALLOCATORS.plugins
