"""What the allocator is told: exact predictions, one for each agent, and wrong ones."""

import json
from dataclasses import replace

import numpy as np
import pytest

import nashgym
from nashgym.adversaries.search.gradient_source import GradientSource
from nashgym.adversaries.search.runtime import Budget, Search
from nashgym.game.episodes import Episodes
from nashgym.game.game import make_match
from nashgym.numeric.sparse import SparseValues

RNG = np.random.default_rng(0)


class Suspicious(nashgym.Allocator):
    """It shares equally, and favours agent 1 at the end unless it was told the very totals."""

    def start(self, setting):
        self.left = setting.predictions

    def allocate(self, values, utilities):
        self.left = self.left - values
        is_last = self.left.max() < 1e-9
        is_misled = is_last and any(self.left != 0)
        return (0 * values + 1) * ([1, 0] if is_misled else [1, 1]) / (1 if is_misled else 2)


class ByWeight(nashgym.Constraint):
    """An agent's total is at most its weight, which is announced."""

    def admit(self, values, history):
        return np.minimum(values, np.maximum(self.weights - history.sum(axis=0), 0))

    def prediction(self, items):
        return self.weights


def exact_find(allocator="outlook", constraint="impartial:ratio=4", **options):
    return nashgym.attack(
        allocator, constraint, 2, 3, predictions="exact", evaluations=300, **options
    )


def test_an_exact_game_tells_each_instance_its_own_totals():
    values = RNG.random((3, 4, 2))
    match = make_match("outlook", "free", 2, 4, predictions="exact")
    assert np.array_equal(match.play(values, RNG).predictions, values.sum(axis=1))


def test_a_saved_find_records_its_exact_game(here):
    found = exact_find()
    stored = json.loads(found.save("found.json").read_text())
    assert (stored["version"], stored["prediction_mode"]) == (2, "exact")
    assert stored["predictions"] == np.sum(stored["values"], axis=0).tolist()


@pytest.mark.parametrize(
    "constraint", ["impartial:ratio=4", "non-extreme", "free", "balanced", "predicted:over=2"]
)
def test_a_find_of_an_exact_game_is_verified_without_caveats_on_predictions(constraint):
    check = nashgym.verify(exact_find(constraint=constraint).instance)
    assert check.passed
    assert not [caveat for caveat in check.caveats if "predict" in caveat]


def test_verify_refuses_an_exact_game_whose_predictions_are_not_the_totals():
    found = exact_find().instance
    edited = found.replace(predictions=found.totals * 2, origin=replace(found.origin, ratio=None))
    assert not nashgym.verify(edited).legal


def test_verify_tells_the_rule_the_exact_totals_and_not_their_floats():
    # The exact sum of the floats 0.1 and 0.2 is no float. Equal shares of this are optimal.
    game = make_match("uniform", "free", 2, 2, predictions="exact").game
    check = nashgym.verify(game.instance(np.array([[0.1, 0.1], [0.2, 0.2]])), Suspicious)
    assert check.ratio == pytest.approx(1)


def test_exact_predictions_make_no_more_totals_legal():
    game = make_match("uniform", "predicted:over=2", 2, 2, predictions="exact").game
    values = np.diag([1.0, 0.1])
    assert not game.admits(values)
    assert not nashgym.verify(game.instance(values), "uniform", constraint="predicted:over=2").legal


def test_a_start_brings_its_exact_game():
    again = nashgym.attack("outlook", start=exact_find().instance, evaluations=10)
    assert again.to_json()["prediction_mode"] == "exact"


def test_play_item_by_item_cannot_know_the_totals():
    with pytest.raises(nashgym.InputError, match="know in advance"):
        Episodes(make_match("outlook", predictions="exact"), 1, RNG)


def test_auto_plays_the_constructions_under_exact_predictions():
    # Banerjee et al. 2022, §3: the diagonal forces N on equal shares.
    assert exact_find("uniform").constructions["diagonal"] == pytest.approx(2)


def test_an_unknown_kind_of_predictions_is_refused():
    with pytest.raises(nashgym.InputError, match="announced or exact"):
        nashgym.attack("uniform", predictions="true")


@pytest.mark.parametrize("rule", ["outlook", "set-aside-greedy", "proportional"])
def test_a_written_gradient_follows_the_totals_as_a_finite_difference_does(rule):
    rng = np.random.default_rng(1)
    match = make_match(rule, "free", 3, 5, predictions="exact")
    values = rng.uniform(0.5, 1, (5, 3)) * [1, 3, 9]
    direction = rng.standard_normal(values.shape)
    slopes = rng.uniform(1, 2, 3)
    source = GradientSource(Search(match, Budget(evaluations=1), rng))
    ((_, pullback),) = source.plays(SparseValues.of(values), rng)
    step = 1e-6
    moved = np.array([values * np.exp(sign * step * direction) for sign in (1, -1)])
    above, below = match.play(moved, rng).utilities @ slopes
    assert pullback(slopes) @ direction.ravel() == pytest.approx((above - below) / (2 * step), 1e-5)


def test_a_constraint_announces_a_prediction_for_each_agent():
    found = nashgym.attack("outlook", ByWeight, weights=[1, 3], items=3, evaluations=50)
    assert found.instance.predictions.tolist() == [1, 3]
    assert nashgym.verify(found.instance, constraint=ByWeight).announced is None


def test_episodes_are_told_a_prediction_for_each_agent():
    episodes = Episodes(make_match("outlook", ByWeight, weights=[1, 3]), 2, RNG)
    assert episodes.predictions.tolist() == [[1, 3], [1, 3]]


def test_a_wrong_number_of_predictions_is_refused():
    class ForTwo(ByWeight):
        def prediction(self, items):
            return [1, 2]

    with pytest.raises(nashgym.InputError, match="2 predictions for 3 agents"):
        nashgym.attack("outlook", ForTwo, agents=3, evaluations=5)


# `proportional` shares by value over prediction. Told 1 and 4, it gives 4/5 and 1/5 of the one
# item, for a ratio of (1/2) / (2/5). With the true totals it gives halves, which is optimal.
MISLED = nashgym.Instance([[1, 1]], predictions=[1, 4])


def test_a_replay_says_how_wrong_its_predictions_are_and_what_true_ones_give():
    described = nashgym.replay(MISLED, "proportional").to_json()
    assert described["ratio"] == pytest.approx(1.25)
    assert described["wrong_predictions"] == pytest.approx(
        {"least": 0.25, "most": 1, "ratio_with_true_totals": 1}
    )


@pytest.mark.parametrize("study", [nashgym.replay, nashgym.verify])
def test_a_ratio_on_wrong_predictions_says_so(study):
    assert "rests on wrong predictions" in str(study(MISLED, "proportional"))


def test_a_class_that_ignores_its_predictions_does_not_rest_on_them():
    class Equal(nashgym.Allocator):
        def allocate(self, values, utilities):
            return np.ones(2) / 2

    replay = nashgym.replay(MISLED, Equal)
    assert (replay.wrong_predictions, replay.notes) == (None, [])


class Powered(nashgym.Allocator):
    def __init__(self, p=2.7, label=None):
        self.p = p

    def allocate(self, values, utilities):
        return values**self.p / (values**self.p).sum()


def powered(values, utilities, p=2):
    return values**p / (values**p).sum()


@pytest.mark.parametrize(
    ("allocator", "parameters"),
    [
        ("set-aside-greedy:prior=1", {"reserve": 0.5, "prior": 1}),
        ("uniform", {}),
        (Powered, {"p": 2.7}),
        (Powered(p=3.5), {"p": 3.5}),
        (powered, {"p": 2}),
    ],
)
def test_a_replay_has_the_parameters_as_they_were_played(allocator, parameters):
    assert nashgym.replay([[1, 2]], allocator).to_json()["parameters"] == parameters


def test_a_find_shows_and_stores_the_defaults_and_keeps_its_spec(here):
    found = nashgym.attack("set-aside-greedy", evaluations=10)
    origin = nashgym.load(found.save("found.json")).origin
    assert "reserve=0.5, prior=0.5" in str(found)
    assert origin.allocator == "set-aside-greedy"
    assert origin.parameters == {"reserve": 0.5, "prior": 0.5}
