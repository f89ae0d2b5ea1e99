"""What a stress test plays, and what its verdict may claim."""

import json
import math
import shutil
import time

import numpy as np
import pytest

import nashgym
from experiments.stress_strength import soft
from nashgym.adversaries.search.runtime import make_legal
from nashgym.adversaries.search.sampling import random_instances
from nashgym.game.game import GameOptions, Match
from nashgym.results.stored import load_result
from nashgym.storage import rival_library
from nashgym.studies.stress import margins
from nashgym.studies.stress.checks import Checker
from nashgym.studies.stress.contest import RIVALS, Carried, Contest
from nashgym.studies.stress.games import Plan, Step
from nashgym.studies.stress.hunt import Effort, Hunt
from nashgym.studies.stress.probes import FIXED, Scope, probe
from nashgym.studies.stress.value_range import ValueRange, narrowed
from nashgym.usercode.constraints import as_constraint
from nashgym.usercode.objectives import as_objective
from nashgym.usercode.rules import as_rule
from tests.support import squares

NASH = as_objective("nash")
BALANCED = "balanced:ratio=1"
NON_EXTREME = "non-extreme:epsilon=0.1,demand=0.25"
DEFAULT_STEPS = [step for ladder in Plan(None, None, NASH).ladders(True) for step in ladder]


def steps_of(constraints=None, agents=None, uses_predictions=True, **options):
    limits = constraints and list(map(as_constraint, constraints))
    ladders = Plan(limits, agents, NASH, **options).ladders(uses_predictions)
    return [step for ladder in ladders for step in ladder]


def contest(rule, *game, value_range=None, seconds=0.05, carried=None, **options):
    step = Step(GameOptions(*game, **options).make(), "worst", value_range)
    *_, result = Contest(step, Checker(0), carried or Carried(), seconds, 0).run(as_rule(rule))
    return result.case


def card_of(*cases, **fields):
    return nashgym.Scorecard(cases[0].instance.origin.allocator, probes=1, worst=cases, **fields)


class TestTheGames:
    def test_by_default_they_reach_256_agents_but_claims_stop_at_8(self):
        sizes = {
            kept: {step.game.agents for step in steps_of([BALANCED]) if step.kept == kept}
            for kept in ("worst", "further")
        }
        assert sizes == {"worst": {2, 4, 8}, "further": {32, 128, 256}}

    def test_given_sizes_are_the_only_ones(self):
        assert {step.game.agents for step in steps_of(agents=[2])} == {2}

    @pytest.mark.parametrize(
        ("constraint", "asked", "told"),
        [
            ("balanced:ratio=4", None, "exact"),
            ("impartial:ratio=4", None, "exact"),
            ("free", None, "exact"),
            ("predicted:over=2", None, "announced"),
            ("impartial:ratio=4", "announced", "announced"),
            ("predicted:over=2", "exact", "exact"),
        ],
    )
    def test_open_totals_are_told_truly(self, constraint, asked, told):
        assert steps_of([constraint], predictions=asked)[0].game.prediction_mode == told

    def test_a_constraint_that_announces_its_own_predictions_keeps_them(self):
        class Announcing(nashgym.Constraint):
            def admit(self, values, history):
                return values

            def prediction(self, items):
                return 3.0

        assert steps_of([Announcing])[0].game.prediction_mode == "announced"

    @pytest.mark.parametrize(
        ("options", "is_tried"),
        [({}, True), ({"uses_predictions": False}, False), ({"predictions": "exact"}, False)],
    )
    def test_wrong_predictions_are_tried_where_they_matter(self, options, is_tried):
        names = {step.game.constraint.name for step in steps_of(**options)}
        assert ("predicted" in names) == is_tried


class TestTheProbes:
    NUMBERS = range(0, len(FIXED) + 60, 5)

    def test_they_have_the_given_sizes(self):
        assert {probe(number, 0, Scope([2, 5])).agents for number in self.NUMBERS} == {2, 5}

    def test_they_keep_to_the_range(self):
        scope = Scope(value_range=ValueRange(1, 5))
        values = np.concatenate([probe(n, 0, scope).values.ravel() for n in self.NUMBERS])
        assert (values[values > 0].min(), values.max()) == (1, 5)

    def test_exact_predictions_are_never_wrong(self):
        scope = Scope(exact_predictions=True)
        assert all(probe(number, 0, scope).has_exact_predictions for number in self.NUMBERS)


class TestARangeOfValues:
    @pytest.mark.parametrize("constraint", [BALANCED, "impartial:ratio=4", NON_EXTREME, "free"])
    def test_most_repairs_succeed_and_are_legal_in_the_plain_game(self, constraint):
        game = GameOptions(constraint, 4, 8).make()
        bounds = ValueRange(0.02, 0.8)
        values = random_instances(game, 40, np.random.default_rng(0))
        kept = values[make_legal(narrowed(game, bounds), values, np.ones((40, 4)))]
        assert len(kept) >= 20
        assert all(game.admits(each) and bounds.holds(each) for each in kept)

    @pytest.mark.parametrize(
        ("constraint", "given", "played"),
        [
            (BALANCED, (1, 5), (0.2, 1)),
            (BALANCED, (0.01, 100), (0.01, 100)),
            (BALANCED, (1e-5, 1e-3), (0.01, 1)),
            (NON_EXTREME, (2, 4), (0.5, 1)),
            ("impartial:ratio=4", (1, 5), (1, 5)),
        ],
    )
    def test_it_is_rescaled_only_where_the_game_leaves_it_no_room(self, constraint, given, played):
        game = GameOptions(constraint, 2, 4).make()
        assert ValueRange(*given).on_scale_of(game) == pytest.approx(played)

    @pytest.mark.parametrize("given", [(0, 1), (2, 1), (1,), 3, ("a", "b"), (1, math.inf)])
    def test_a_bad_one_is_refused(self, given):
        with pytest.raises(nashgym.InputError, match="value_range is the least and the most"):
            nashgym.stress("uniform", value_range=given)

    @pytest.mark.slow
    def test_a_find_is_within_it_and_verifies_under_the_plain_constraint(self):
        bounds = ValueRange(0.05, 0.6)
        case = contest(squares, BALANCED, 4, 8, value_range=bounds)
        assert bounds.holds(case.instance.values)
        assert nashgym.verify(case.instance, squares).passed

    @pytest.mark.slow
    def test_it_binds_the_published_rules_too(self):
        """With values up to a half, two agents must share one of three items."""
        case = contest(squares, BALANCED, 2, 3, value_range=ValueRange(0.1, 0.5))
        assert case.rivals["uniform"] == pytest.approx(1.5, rel=1e-3)  # 3/4 each, against 1/2

    @pytest.mark.slow
    @pytest.mark.parametrize(("value_range", "passes"), [(None, False), ((1e-3, 1e3), True)])
    def test_a_fault_on_extreme_values_says_so_and_goes_with_them(self, value_range, passes):
        def fourth_powers(values, utilities):
            return values**4 / (values**4).sum()

        card = nashgym.stress(fourth_powers, seconds=0.2, constraints=(), value_range=value_range)
        assert (card.passed, "--value-range" in str(card)) == (passes, not passes)


class TestTheMargin:
    GAME = GameOptions(BALANCED, 8, 16).make()
    BRIEF = Effort(evaluations=200, seconds=1.0, has_gradient=False, was_rising=False)

    def test_a_few_evaluations_support_no_claim(self):
        assert margins.reach_of(self.BRIEF._replace(evaluations=5), self.GAME) == 0

    def test_no_number_of_evaluations_answers_a_doubt(self):
        deep = self.BRIEF._replace(evaluations=10**6)
        doubted = deep._replace(doubts=("The best was still rising.",))
        assert margins.reach_of(doubted, self.GAME) == 0 < margins.reach_of(deep, self.GAME)

    def test_the_budget_that_it_names_settles_the_lead(self):
        seconds = margins.seconds_needed(2.0, 2.3, self.BRIEF, self.GAME)
        longer = self.BRIEF._replace(evaluations=math.ceil(200 * seconds))
        reaches = [margins.reach_of(effort, self.GAME) for effort in (self.BRIEF, longer)]
        assert [margins.is_clear_lead(2.0, 2.3, reach) for reach in reaches] == [False, True]

    def test_no_budget_settles_a_lead_of_a_thousandth(self):
        assert margins.seconds_needed(2.0, 2.002, self.BRIEF, self.GAME) is None


class TestTheVerdict:
    def case(self, agents, ratio, **fields):
        origin = nashgym.Origin("mine", "free", "nash", ratio=ratio)
        instance = nashgym.Instance(np.eye(agents), origin=origin)
        rivals = {"uniform": float(agents), "proportional": 2.0}
        return nashgym.WorstCase(instance, np.eye(agents), 1, rivals, reach=0.9, **fields)

    def test_it_leads_with_the_growth(self):
        first, second, *_ = card_of(self.case(4, 2.0), self.case(16, 4.0)).summary()
        assert "grows to 4 with 16 agents" in first
        assert "growing as N^0.50" in second

    def test_the_table_ranks_by_the_largest_game(self):
        text = str(card_of(self.case(4, 1.5), self.case(16, 4.0)))
        assert text.index("\nproportional") < text.index("\n→ mine") < text.index("\nuniform")

    def test_only_a_clear_lead_is_called_better(self):
        case = self.case(4, 1.9, better_than=["uniform"], undecided={"proportional": 600.0})
        assert "is better than uniform; a weaker search could explain 1" in str(card_of(case))

    def test_a_lead_in_a_small_game_is_not_quoted_once_it_is_lost(self):
        small = self.case(4, 1.2, better_than=["uniform", "proportional"])
        large = self.case(16, 4.0, undecided={"uniform": 60.0})
        assert "With 4 it is better than uniform." in str(card_of(small, large))

    def test_a_doubt_is_told_and_marks_the_cell(self):
        text = str(card_of(self.case(4, 1.9), self.case(16, 3.0, doubts=["It was rising."])))
        assert "In doubt with 16 agents" in text
        assert ("3.000 ~" in text, "1.900 ~" in text) == (True, False)

    def test_a_marked_cell_has_its_budget(self):
        text = str(card_of(self.case(4, 1.9, undecided={"proportional": 600.0})))
        assert "2.000 ?" in text
        assert "10 min" in text

    def test_it_says_when_a_further_game_exceeds_the_claim(self):
        card = card_of(self.case(4, 2.0), further=[self.case(16, 4.0)], max_ratio=3)
        assert (card.passed, "covers only the games that were asked" in str(card)) == (True, True)


@pytest.mark.slow
class TestOneGame:
    def test_a_construction_forces_over_12_on_a_softmax(self):
        """On the diagonal an agent gets e³/(e³ + 255) of its item, and a little more later."""
        case = contest(soft, BALANCED, 256, 512, seconds=1)
        assert case.ratio > 12

    def test_the_shipped_rows_do_not_depend_on_the_seed_or_the_time(self):
        game = GameOptions(BALANCED, 4, 8).make()
        shipped = {spec: each.origin.ratio for spec, each in rival_library.rows_for(game).items()}
        assert contest(squares, BALANCED, 4, 8).rivals == shipped

    def test_a_copy_of_a_published_rule_does_not_lead_it(self):
        case = contest(lambda v, u: nashgym.water_fill(v, u), BALANCED, 8, 16)
        assert case.ratio >= case.rivals["myopic-greedy"] * (1 - 1e-4)

    def test_the_rules_find_is_played_against_a_weak_shipped_row(self, monkeypatch):
        game = GameOptions(BALANCED, 2, 4).make()
        origin = nashgym.Origin(ratio=1.0)
        flat = dict.fromkeys(RIVALS, game.instance(np.full((4, 2), 0.25)).replace(origin=origin))
        monkeypatch.setattr("nashgym.studies.stress.contest.rows_for", lambda game: flat)
        assert contest(lambda v, u: [0.5, 0.5], BALANCED, 2, 4).rivals["uniform"] == 2

    def test_in_another_game_each_published_rule_gets_as_many_evaluations(self, monkeypatch):
        hunts = []
        start = Hunt.__init__
        monkeypatch.setattr(
            Hunt, "__init__", lambda *given: hunts.append(given[0]) or start(*given)
        )
        case = contest("uniform", BALANCED, 3, 6, seconds=0.3)
        # A search ends once it has starved an agent.
        searched = [hunt for hunt in hunts[1:7] if case.rivals[hunt.match.allocator.spec]]
        assert not case.shipped
        assert min(hunt.evaluations for hunt in searched) >= case.evaluations - len(RIVALS)

    def test_a_ratio_that_rests_on_extreme_values_is_marked(self):
        def careless(values, utilities):
            return values / values.sum() * (1e-3 if 0 < values.min() < 1e-9 else 1)

        rule = as_rule(careless)
        carried = Carried(finds={rule.spec: [np.array([[1, 1e-12], [1e-12, 1]])]})
        case = contest(rule, BALANCED, 2, 2, carried=carried)
        assert case.without_extremes[rule.spec] < 2 < 900 < case.ratio
        assert "it rests on values from" in str(card_of(case))

    def test_a_rule_that_fails_on_another_scale_is_caught(self):
        def swamped(values, utilities):
            return (values + 1e-9) / (values + 1e-9).sum()  # it is `uniform` on tiny values

        assert contest(swamped, "impartial:ratio=4", 4, 8).ratio > 3.9

    def test_a_rule_without_a_gradient_is_called_better_than_none(self):
        case = contest(lambda v, u: np.round(squares(v, u) * 0.9, 2), BALANCED, 8, 16, seconds=0.5)
        assert "The rule gave no gradient to climb." in case.doubts
        assert (case.better_than, "pace" in case.undecided) == ([], True)

    def test_a_find_under_another_constraint_is_a_start(self):
        def trapped(values, utilities):
            return np.full(2, 0.005 if 0.1229 < values[0] < 0.1231 else 0.5)

        step = Step(GameOptions("free", 2, 2).make(), None)
        elsewhere = {BALANCED: np.array([[0.123, 0.123], [0, 0]])}
        *_, result = Contest(step, Checker(0), Carried(), 0.05, 0, elsewhere).run(as_rule(trapped))
        assert result.case.ratio >= 99.9  # each has 0.005 of the only item, and not a half

    def test_a_ratio_that_rests_on_wrong_predictions_says_so(self):
        case = contest("set-aside-greedy", "predicted:over=2,under=2", 4, 8)
        assert "rests on wrong predictions" in str(card_of(case))


def test_with_weights_a_start_is_tried_with_its_agents_in_other_orders():
    game = GameOptions(BALANCED, 2, 2, weights=[1, 3]).make()
    hunt = Hunt(Match(as_rule("uniform"), game), seed=0)
    hunt.play("a start", np.array([[1, 0.5], [0, 0.5]]))
    hunt._play_reordered()
    assert hunt.evaluations == 2


@pytest.mark.slow
def test_a_rule_for_two_agents_passes_with_two(source_file):
    source_file("""
        class Pair:
            def __init__(self, part=0.5): self.part = part
            def allocate(self, values, utilities):
                first, second = values
                return [self.part, 1 - self.part]""")
    card = nashgym.stress("mine.py:Pair", seconds=0.3, agents=[2], jobs=2)
    assert (card.passed, len(card.cases)) == (True, 5)
    assert "→ mine.py:Pair:part=0.5" in str(card)


@pytest.mark.slow
def test_a_slow_rule_is_told_which_large_games_were_left_out():
    def slow(values, utilities):
        time.sleep(0.001)
        return values / values.sum()

    card = nashgym.stress(slow, seconds=0.3, constraints=[BALANCED])
    assert f"{BALANCED}, 256 agents × 512 items" in card.left_out
    assert "Left out, because there was no time for a first play" in str(card)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    out = tmp_path_factory.mktemp("large") / "out"
    return nashgym.stress(squares, seconds=0.2, agents=[32], constraints=[BALANCED], out=out), out


@pytest.mark.slow
class TestALargeInstance:
    def test_the_record_leaves_it_to_its_file(self, saved):
        record = json.loads((saved[1] / "stress.json").read_text())
        assert record["worst"][0]["instance"] is None

    def test_a_folder_that_has_moved_opens_whole(self, saved, tmp_path):
        card, out = saved
        moved = load_result(shutil.copytree(out, tmp_path / "moved"))
        assert moved.to_json() == card.to_json()

    def test_a_lost_file_of_shares_is_named(self, saved, tmp_path):
        moved = shutil.copytree(saved[1], tmp_path / "moved")
        (moved / "shares.npz").unlink()
        with pytest.raises(nashgym.InputError, match=r"shares\.npz"):
            load_result(moved)


def test_compare_can_tell_every_rule_the_true_totals():
    """`proportional` splits equal values equally if it knows that the totals are equal."""
    instance = nashgym.Instance([[1, 1]], predictions=[1, 100])
    told, exact = (nashgym.compare(instance, predictions=mode) for mode in (None, "exact"))
    assert exact.ratios["proportional"] == pytest.approx(1)
    assert told.ratios["proportional"] > 5


def test_each_default_game_has_a_file_of_rows():
    paths = {rival_library.path_for(step.game) for step in DEFAULT_STEPS}
    assert paths == set(rival_library.FOLDER.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("step", DEFAULT_STEPS, ids=lambda step: str(step.game))
def test_each_shipped_row_is_legal_and_replays_to_its_ratio(step):
    rows = rival_library.rows_for(step.game)
    assert set(rows) == set(RIVALS)
    for spec, instance in rows.items():
        assert step.game.admits(instance.values)
        match = Match(as_rule(spec), step.game)
        (log_ratio,) = match.log_ratios(np.array(instance.values[None]), np.random.default_rng(0))
        assert math.exp(log_ratio) == pytest.approx(instance.origin.ratio or math.inf)


@pytest.mark.slow
@pytest.mark.parametrize(
    "step", [step for step in DEFAULT_STEPS if step.game.agents <= 8], ids=lambda s: str(s.game)
)
def test_each_small_shipped_row_passes_verify(step):
    assert all(nashgym.verify(each).passed for each in rival_library.rows_for(step.game).values())
