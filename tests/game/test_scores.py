"""The two scores of a randomised rule, and their intervals."""

import math

import numpy as np
import pytest

import nashgym
from nashgym.game.game import make_match
from nashgym.game.outcome import Outcome
from nashgym.game.runs import Runs
from nashgym.game.scores import search_scores
from nashgym.objectives.base import Play
from nashgym.report.view import recorded_replay
from nashgym.usercode.objectives import as_objective
from nashgym.usercode.rules import as_rule

ALIKE = [[1, 1]]
OBJECTIVES = ["nash", "maxmin", "p-mean:p=0.5", "envy", "fair-share", "utility-ratio"]


class Coin(nashgym.Allocator):
    """One toss gives an agent `most` of everything, or with chance `greedy` all of it."""

    batched = True

    def __init__(self, most=0.9, greedy=0.0):
        self.most = most
        self.greedy = greedy

    def start(self, setting):
        heads, greed = setting.rng.random((2, len(setting.predictions), 1))
        most = np.where(greed < self.greedy, 1, self.most)
        self.shares = np.where((heads < 0.5) == [True, False], most, 1 - most)

    def allocate(self, values, utilities):
        return self.shares


class Scatter(nashgym.Allocator):
    """The first of two agents gets a uniform share of each item."""

    batched = True

    def allocate(self, values, utilities):
        first = self.setting.rng.random((len(values), 1))
        return np.hstack([first, 1 - first])


def test_the_coin_is_fair_on_average_and_unfair_in_each_run():
    """Each run has the ratio 0.5/√(0.9·0.1), which is 5/3."""
    mean, each = (nashgym.replay(ALIKE, Coin, score=x) for x in ("mean-shares", "each-run"))
    assert mean.interval[0] == 1 <= mean.ratio < mean.interval[1] < 1.02
    assert (each.ratio, *each.interval) == pytest.approx([5 / 3] * 3)


def test_starved_runs_are_counted_and_left_out():
    played = nashgym.replay(ALIKE, Coin(greedy=0.25), score="each-run")
    assert played.ratio == pytest.approx(5 / 3)
    assert played.starved_fraction == pytest.approx(0.25, abs=0.05)
    assert "of the runs starve an agent" in str(played)


def test_if_every_run_starves_someone_the_ratio_is_unbounded():
    played = nashgym.replay(ALIKE, Coin(greedy=1), score="each-run")
    assert (played.ratio, played.starved_fraction, played.interval) == (math.inf, 1, None)


def test_a_run_with_a_finite_ratio_counts_though_it_starves():
    played = nashgym.replay(ALIKE, Coin(greedy=1), objective="p-mean:p=1", score="each-run")
    assert (played.ratio, played.starved_fraction) == (pytest.approx(1), 0)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_search_and_replay_take_the_mean_of_the_runs_scored_one_by_one(objective):
    instance = nashgym.Instance([[3, 1], [1, 2], [2, 2]], weights=[1, 2])
    goal = as_objective(objective)
    runs = Runs(8, "each-run")
    played = runs.played_instance(as_rule(Scatter), instance, seed=1)
    alone = [
        goal.log_ratios(Play(instance.worth[None].copy(), x[None], u[None], instance.weights))[0]
        for x, u in zip(played.each.shares, played.each.utilities, strict=True)
    ]
    replayed = Outcome(instance, as_rule(Scatter), goal, seed=1, runs=runs).log_ratio
    assert (search_scores(goal, [played])[0], replayed) == pytest.approx([np.mean(alone)] * 2)


def test_search_divides_the_ratio_of_the_rest_by_their_fraction():
    runs = Runs(64, "each-run")
    played = runs.played_instance(as_rule(Coin(greedy=0.5)), nashgym.Instance(ALIKE), seed=0)
    fed = played.each.utilities.all(axis=1).mean()
    assert search_scores(as_objective("nash"), [played])[0] == pytest.approx(math.log(5 / 3 / fed))


@pytest.mark.parametrize(
    ("score", "objective", "truth"),
    [("each-run", "nash", math.e / 2), ("mean-shares", "nash", 1), ("mean-shares", "maxmin", 1)],
)
def test_most_intervals_hold_the_true_ratio(score, objective, truth):
    """A uniform share has a mean logarithm of −1. Under 50 of 60 has a chance of 1 in 6,000."""
    game = nashgym.Instance(ALIKE), as_rule(Scatter), as_objective(objective)
    intervals = [Outcome(*game, seed, runs=Runs(100, score)).interval for seed in range(60)]
    assert sum(low <= truth <= high for low, high in intervals) >= 50
    # A mean of 100 such shares has a standard error of 5.8%, so ±1.96 of those span a factor 1.25.
    assert np.median([high / low for low, high in intervals]) < 1.1 * 1.25


def test_noise_among_many_tied_claims_is_no_sure_breach():
    """Each of eight agents expects exactly its fair share. Under 24 of 30 is one in 2,000."""

    class Sprinkle(Scatter):
        def allocate(self, values, utilities):
            return self.setting.rng.dirichlet(np.ones(8), len(values))

    game = nashgym.Instance(np.ones((1, 8))), as_rule(Sprinkle), as_objective("envy")
    assert sum(Outcome(*game, seed, runs=Runs(256)).interval[0] == 1 for seed in range(30)) >= 24


def test_a_find_is_replayed_and_explained_under_its_own_score(here):
    found = nashgym.attack(Coin, agents=2, items=2, score="each-run", evaluations=60)
    found.save("found.json")
    again = nashgym.replay("found.json", Coin)
    check = nashgym.verify("found.json", Coin)
    assert (again.score, again.ratio, again.interval) == ("each-run", found.ratio, found.interval)
    assert (check.passed, check.estimate.ratio) == (False, found.ratio)
    assert nashgym.replay("found.json", Coin, score="mean-shares").ratio < found.ratio


def test_search_stops_when_every_run_starves_someone():
    found = nashgym.attack(Coin(greedy=1), agents=2, items=2, score="each-run", evaluations=500)
    assert (found.ratio, found.evaluations < 20) == (math.inf, True)


def test_a_breach_in_single_runs_is_named_from_one_of_them():
    """An agent with a tenth has a fifth of its fair share."""
    played = nashgym.replay(ALIKE, Coin, objective="fair-share", score="each-run")
    assert played.ratio == pytest.approx(5)
    assert "0.1" in played.finding.sentence


def test_a_rule_without_chance_has_one_ratio_under_both_scores():
    found = nashgym.attack("uniform", agents=2, items=2, score="each-run", evaluations=30)
    assert (found.ratio, found.verified, found.interval) == (pytest.approx(2), True, None)


def test_simplify_keeps_the_ratio_of_single_runs():
    simple = nashgym.simplify([[1, 1], [2, 2], [3, 3]], Coin, score="each-run")
    assert (simple.instance.items, simple.instance.origin.score) == (1, "each-run")
    assert simple.ratio == pytest.approx(5 / 3)


def test_a_curve_is_not_resumed_under_another_score(here):
    options = {"vary": "items=2", "agents": 2, "evaluations": 20, "jobs": 1, "out": "curve"}
    nashgym.growth("uniform", **options, score="each-run")
    with pytest.raises(nashgym.InputError, match="in its own game"):
        nashgym.growth("uniform", **options)


@pytest.mark.parametrize("score", ["each", "", 1])
def test_an_unknown_score_is_refused(score):
    with pytest.raises(nashgym.InputError, match="score must be mean-shares or each-run"):
        make_match("uniform", score=score)


@pytest.mark.slow
def test_harden_evens_out_a_coin_whose_single_runs_are_scored():
    """The ratio is N/(2√(m(1 − m))) for a winner's share m, and so least at a half."""
    tuned = nashgym.harden(
        Coin,
        agents=2,
        items=2,
        tune={"most": (0.5, 0.9)},
        rounds=3,
        evaluations=3000,
        score="each-run",
    )
    assert tuned.parameters["most"] < 0.6
    assert (tuned.before.ratio, tuned.after.score) == (pytest.approx(10 / 3, rel=0.01), "each-run")


@pytest.mark.slow
@pytest.mark.parametrize(("score", "passes"), [("mean-shares", True), ("each-run", False)])
def test_stress_holds_a_claim_against_the_score_in_use(score, passes):
    card = nashgym.stress(Coin, cases=[ALIKE], max_ratio=1.5, score=score)
    assert card.passed is passes


def test_a_stored_estimate_is_shown_with_its_own_ratio_and_not_that_of_its_mean_shares():
    found = nashgym.attack(Coin(greedy=0.25), agents=2, adversary="diagonal", score="each-run")
    shown = recorded_replay(found.instance, found.replay.shares)
    assert (shown.ratio, shown.starved_fraction) == (pytest.approx(10 / 3), found.starved_fraction)


def test_the_noise_of_a_fair_coin_is_not_called_a_breach():
    played = nashgym.replay(ALIKE, Coin, objective="fair-share")
    assert played.ratio > 1
    assert played.finding.agent is None
