"""One instance against a list of allocators."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import nashgym
from nashgym.adversaries.search.gradient_ascent import Climb
from nashgym.adversaries.search.gradient_source import GradientSource
from nashgym.adversaries.search.runtime import Budget, Search
from nashgym.game.game import make_match
from nashgym.numeric.sparse import SparseValues

SMALL = {"agents": 2, "items": 2, "evaluations": 300}


def stingy(values, utilities):
    """Two agents get a quarter each, which doubles the ratio of equal shares."""
    return (0 * values + 1) / 4


class Tossing(nashgym.Allocator):
    def allocate(self, values, utilities):
        return self.setting.rng.permutation([0.9, 0.1])


@pytest.fixture(scope="module")
def found():
    return nashgym.attack(["uniform", stingy], **SMALL)


def test_the_ratio_is_the_geometric_mean_of_each_allocators(found):
    """Equal shares have the worst ratio N = 2 (Banerjee et al. 2022, §3)."""
    assert (*found.by_allocator, found.ratio) == pytest.approx([2, 4, math.sqrt(8)])
    assert found.verified


def test_a_list_of_one_is_an_ordinary_attack():
    assert type(nashgym.attack(("uniform",), **SMALL)) is nashgym.Attack


def test_an_empty_list_is_refused():
    with pytest.raises(nashgym.InputError, match="list of allocators is empty"):
        nashgym.attack([])


@pytest.mark.parametrize("objective", ["nash", "maxmin", "p-mean:p=-1", "envy", "fair-share"])
def test_search_scores_the_mean_of_separate_replays(objective):
    rules = ["myopic-greedy", "pace", "proportional"]
    match = make_match(rules, "free", 3, 6, objective, [1, 2, 3])
    batch = np.random.default_rng(0).uniform(0.1, 1, (3, 6, 3))
    instances = list(map(match.game.instance, batch))
    apart = [[nashgym.replay(x, rule, objective=objective) for rule in rules] for x in instances]
    expected = np.array([np.mean([each.log_ratio for each in row]) for row in apart])
    search = Search(match, Budget(evaluations=9), np.random.default_rng(0))
    assert search.evaluate(batch, thresholds=expected - 1e-4) == pytest.approx(expected, abs=1e-5)


def test_each_gradient_of_a_list_is_that_of_a_finite_difference():
    """`pace` has none of its own, and its shares do not move between its thresholds."""
    rng = np.random.default_rng(0)
    match = make_match(["pace", "myopic-greedy"], "free", 3, 6)
    values = rng.uniform(0.5, 1, (6, 3))
    direction = rng.standard_normal(values.shape)
    step = 1e-7
    moved = np.array([values * np.exp(sign * step * direction) for sign in (1, -1)])
    source = GradientSource(Search(match, Budget(evaluations=1), rng))
    plays = source.plays(SparseValues.of(values), rng)
    slopes = [pullback(np.ones(3)) @ direction.ravel() for _, pullback in plays]
    sums = [each.mean.utilities.sum(axis=1) for each in match.played(moved, rng)]
    assert slopes == pytest.approx([(up - down) / (2 * step) for up, down in sums], rel=1e-4)


def test_a_climb_follows_more_than_the_first_allocator():
    def climbed(rules):
        search = Search(make_match(rules), Budget(evaluations=60), np.random.default_rng(0))
        start = np.random.default_rng(1).uniform(0.5, 1, search.game.shape)
        Climb(GradientSource(search), start, step=0.2, sweep=0.0).advance(search, 0.98)
        return nashgym.replay(search.game.instance(search.finds[-1].values), both).ratio

    both = ["uniform", "myopic-greedy"]
    assert climbed(both) > climbed(both[:1])


def test_the_saved_file_replays_and_verifies(cli):
    attack = cli("attack uniform --also pace --agents 2 --items 3 --evaluations 50 --json").json
    replay, check = (cli(f"{verb} found.json --json").json for verb in ("replay", "verify"))
    assert check["passed"]
    assert attack["by_allocator"] == replay["by_allocator"]
    assert check["ratio"] == pytest.approx(attack["ratio"])


def test_one_of_the_list_is_checked_against_its_own_stored_ratio(found):
    check = nashgym.verify(found.instance, stingy)
    assert (check.passed, check.ratio, check.caveats) == (True, 4, [])


@pytest.mark.parametrize("place", [None, 1])
def test_a_wrong_stored_ratio_fails(found, here, place):
    document = json.loads(found.save("found.json").read_text())
    (document if place is None else document["allocators"][place])["ratio"] = 3.0
    (here / "wrong.json").write_text(json.dumps(document))
    problems = nashgym.verify("wrong.json", ["uniform", stingy]).problems
    assert "The stored ratio, 3.00000000, is wrong" in problems[0]


def test_a_file_never_imports_a_listed_rule(found):
    with pytest.raises(nashgym.InputError, match="not all built in"):
        nashgym.replay(found.instance)


def test_simplify_asks_which_allocator(found):
    with pytest.raises(nashgym.InputError, match="choose one with --allocator"):
        nashgym.simplify(found.instance)


def test_only_the_randomised_rule_of_a_list_is_estimated():
    """Its mean shares are equal ones, so both ratios are N = 2."""
    found = nashgym.attack(["uniform", Tossing], agents=2, items=2, adversary="diagonal")
    assert [each.estimate for each in found.replay.replays] == [False, True]
    assert (found.verified, found.interval[0] < 2 < found.interval[1]) == (False, True)


def test_a_policys_episodes_are_scored_against_the_whole_list():
    found = nashgym.attack(
        ["myopic-greedy", "uniform"], agents=3, adversary="agent:myopic-greedy", evaluations=8
    )
    assert (found.verified, found.notes) == (True, [])


@pytest.mark.slow
def test_the_page_of_a_list_has_the_mean_and_each_play(found, here):
    page = nashgym.report.write_report(found, "page.html").read_text()
    assert all(text in page for text in ("Geometric mean: 2.828", "1. uniform", "stingy on"))


def test_a_latex_table_asks_which_allocator(found):
    with pytest.raises(nashgym.InputError, match="choose one with --allocator"):
        nashgym.report.latex_table(found)


def test_report_takes_the_list_as_replay_does(cli, found):
    found.save("list.json")
    first, *others = found.allocators
    also = [word for other in others for word in ("--also", other)]
    cli("report", "list.json", "--allocator", first, *also)
    assert all(spec in Path("report.html").read_text("utf-8") for spec in found.allocators)
