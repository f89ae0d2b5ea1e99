from pathlib import Path

import numpy as np
import pytest

import nashgym
from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.search import islands
from nashgym.adversaries.search.runtime import Find
from nashgym.files import RECORDS
from nashgym.game.game import make_match
from nashgym.studies.ties import settle
from tests.support import squares

SEARCHES = [name for name, cls in ADVERSARIES.built_in.items() if cls.searches]


@pytest.mark.parametrize("method", SEARCHES)
def test_it_reaches_the_optimum_of_a_tiny_game(method):
    """Banerjee et al. 2022, Ex 1 at N = 2 has ratio (√2 + 1)/2, and a grid over the game finds no
    more.
    """
    found = nashgym.attack("proportional", agents=2, items=2, adversary=method, evaluations=8000)
    assert found.ratio == pytest.approx((2**0.5 + 1) / 2, abs=2e-3)
    assert found.evaluations <= 8000


@pytest.mark.parametrize("method", SEARCHES)
def test_a_seed_and_evaluations_decide_the_instance(method):
    first, again, other = (
        nashgym.attack("half-and-half:ratio=1", adversary=method, evaluations=3000, seed=s)
        for s in (1, 1, 2)
    )
    assert first.instance == again.instance != other.instance


@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize("size", [(1, 1), (1, 3), (3, 1)])
def test_degenerate_games(method, size):
    assert nashgym.attack(
        "myopic-greedy", None, *size, adversary=method, evaluations=80
    ).ratio == pytest.approx(1)


@pytest.mark.parametrize("forks", [True, False])
@pytest.mark.slow
def test_jobs_do_not_change_a_repeatable_result(monkeypatch, forks):
    monkeypatch.setattr(islands, "_EVALUATIONS_PER_VALUE", 10)
    monkeypatch.setattr("nashgym.processes.workers._can_fork", lambda: forks)
    one, two = (nashgym.attack(squares, evaluations=1500, jobs=jobs) for jobs in (1, 2))
    assert one.instance == two.instance
    assert one.evaluations == two.evaluations == 1500


def test_annealing_from_cold_finds_the_hard_instances_of_set_aside_greedy():
    assert nashgym.attack("set-aside-greedy", adversary="anneal", evaluations=150_000).ratio > 1.80


def test_auto_is_never_behind_a_script():
    scripted = nashgym.attack("myopic-greedy", agents=5, items=25, adversary="myopic-trap")
    assert (
        nashgym.attack("myopic-greedy", agents=5, items=25, evaluations=50).ratio >= scripted.ratio
    )


@pytest.mark.parametrize("method", SEARCHES)
def test_a_start_is_never_lost(method):
    start = nashgym.attack("myopic-greedy", "balanced:ratio=2", 3, 9, adversary="myopic-trap")
    found = nashgym.attack("myopic-greedy", adversary=method, start=start.instance, evaluations=50)
    assert found.ratio >= start.ratio * (1 - 1e-12)
    assert found.instance.origin.constraint == "balanced:ratio=2"


def test_a_start_grows_to_the_game():
    found = nashgym.attack("uniform", agents=3, items=5, start=[[2, 0], [0, 2]], evaluations=1)
    assert found.instance.values.shape == (5, 3)
    assert found.verified


def test_search_never_reads_the_records(monkeypatch):
    opened, read = [], Path.open
    monkeypatch.setattr(
        Path, "open", lambda path, *a, **k: opened.append(path) or read(path, *a, **k)
    )
    nashgym.attack("set-aside-greedy", evaluations=300)
    assert [path for path in opened if path.parent == RECORDS] == []
    nashgym.load(nashgym.records()[0])
    assert opened[-1].parent == RECORDS


def test_settling_steps_back_from_a_tie_that_rounding_decides():
    game = make_match("pace", "non-extreme:epsilon=0.1", 2, 13)
    # In floats agent 1 wins item 12, with 0.99… against 1. Exactly, agent 2 does.
    values = np.array([[0.1, 0]] * 10 + [[0, 1], [1, 1], [1, 0]])
    in_floats = nashgym.replay(values, "pace")
    assert not nashgym.verify(values, "pace").passed
    find, verified, _ = settle(game, [Find(in_floats.log_ratio, values, "test")])
    assert verified
    assert find.log_ratio == pytest.approx(in_floats.log_ratio, abs=1e-6)


@pytest.mark.slow
def test_a_fault_in_another_process_comes_back_whole():
    def fragile(values, utilities):
        return [1 / int(values.max() < 0.999)] + [0] * 3

    with pytest.raises(nashgym.AllocatorError, match="ZeroDivisionError") as caught:
        nashgym.attack(fragile, seconds=5, jobs=2)
    assert caught.value.values[caught.value.item].max() >= 0.999


@pytest.mark.parametrize("name", nashgym.records())
def test_every_record_verifies(name):
    record = nashgym.load(name)
    check = nashgym.verify(record)
    assert check.passed
    assert check.ratio == pytest.approx(record.origin.ratio, rel=1e-9)


def test_a_start_on_another_scale_is_brought_into_the_game():
    found = nashgym.attack("set-aside-greedy", adversary="myopic-trap").instance
    scaled = found.replace(values=found.values * 1e12, predictions=[1e12] * 4, origin=found.origin)
    again = nashgym.attack("set-aside-greedy", start=scaled, evaluations=1)
    assert again.ratio == pytest.approx(found.origin.ratio)
