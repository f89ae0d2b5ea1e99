"""An attack says how far to trust it, and so does whatever shows its ratio."""

import csv
import math

import numpy as np
import pytest

import nashgym
from nashgym.adversaries.search.doubts import doubts_of, merged_trace
from nashgym.adversaries.search.islands import Standing
from nashgym.adversaries.search.runtime import Find, Logbook, TracePoint
from nashgym.game.game import GameOptions
from nashgym.results.stored import load_result

GAME = GameOptions(agents=4, items=8).make()


def island(*rises, evaluations=10**6):
    trace = [TracePoint(spent, math.log(ratio)) for spent, ratio in rises]
    best = trace[-1].log_ratio
    finds = [Find(best, np.ones(GAME.shape), "")]
    return Standing(evaluations=evaluations, best=best, finds=finds, logbook=Logbook(trace))


def test_islands_that_settle_early_and_agree_raise_no_doubt():
    assert doubts_of(GAME, [island((0, 1.2), (0.3, 2)), island((0.5, 1.99))]) == []


@pytest.mark.parametrize(
    ("islands", "words"),
    [
        ([island((0.1, 1.5), (0.9, 2))], "still rising: it was 1.5"),
        ([island((0.1, 2)), island((0.1, 1.7))], "disagree: the next best found 1.7"),
        ([island((0.1, 2), evaluations=500)], "500 evaluations"),
    ],
)
def test_each_sign_of_a_weak_search_is_named(islands, words):
    (doubt,) = doubts_of(GAME, islands)
    assert words in doubt


def test_the_trace_of_several_islands_is_that_of_their_best():
    trace = merged_trace([island((0, 1.1), (0.6, 2)), island((0.2, 1.5), (0.7, 1.8))])
    assert [point.spent for point in trace] == [0, 0.2, 0.6]


def test_a_trace_rises_to_the_ratio_that_is_reported():
    described = nashgym.attack("myopic-greedy", evaluations=2000).to_json()
    spent, ratios = np.array(described["trace"]).T
    assert (np.diff(spent) >= 0).all() and (np.diff(ratios) > 0).all()
    assert ratios[0] < ratios[-1] == described["ratio"]


def test_a_search_that_reaches_a_known_worst_case_has_no_doubts():
    # Banerjee et al. 2022, §3: the worst ratio of uniform is N.
    found = nashgym.attack("uniform", agents=2, items=2, evaluations=3000)
    assert (found.ratio, found.doubts) == (pytest.approx(2), [])


def test_a_starved_agent_leaves_nothing_to_doubt():
    found = nashgym.attack("pace", evaluations=100)
    assert (found.ratio, found.doubts, found.to_json()["trace"][-1][1]) == (math.inf, [], None)


def by_a_solver(values, utilities):
    return np.linalg.solve(np.eye(len(values)) * values.sum(), values)


@pytest.mark.parametrize(
    ("rule", "options", "words"),
    [
        (by_a_solver, {"agents": 6, "items": 12}, "no gradient"),
        ("pace", {"constraint": "non-extreme:demand=0.25", "items": 24}, "to learn its bids"),
        ("outlook", {"adversary": "diagonal", "constraint": "balanced:ratio=1"}, "below the floor"),
        ("myopic-greedy", {"adversary": "random"}, "auto often finds more"),
    ],
)
def test_the_summary_of_an_attack_tells_its_doubts(rule, options, words):
    assert words in " ".join(str(nashgym.attack(rule, evaluations=40, **options)).split())


def test_a_stored_curve_keeps_and_shows_its_doubts(tmp_path):
    nashgym.growth("myopic-greedy", vary="agents=2,3", evaluations=60, jobs=1, out=tmp_path)
    assert "In doubt at agents = 3" in str(load_result(tmp_path))


def test_the_table_of_a_sweep_has_its_doubts(tmp_path):
    plan = {"allocators": ["myopic-greedy"], "evaluations": 30}
    assert "(in doubt)" in str(nashgym.sweep(plan, out=tmp_path, jobs=1))
    with (tmp_path / "results.csv").open(encoding="utf-8") as table:
        assert "30 evaluations" in next(csv.DictReader(table))["doubts"]
