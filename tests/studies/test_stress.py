import random
import shlex
import time

import numpy as np
import pytest

import nashgym
from nashgym import testing
from nashgym.allocators.base import ALLOCATORS
from nashgym.game.randomness import Randomness
from nashgym.studies.stress.checks import Checker
from nashgym.studies.stress.probes import FIXED, probe
from nashgym.studies.stress.soundness import _LEAST_PROBES
from nashgym.usercode.rules import as_rule
from tests.support import squares

FAIR = "    return values / values.sum()"
TIE = "(values == values.max()).sum() > 1"
PLANTED = {
    "exception": f"    if {TIE}: raise KeyError('tie')",
    "not finite": "    return values / utilities / (values / utilities).sum()",
    "shape": "    if not values.all(): return values[values > 0] / values.sum()",
    "negative share": "    if len(values) > 2: return np.r_[-0.01, np.zeros(len(values) - 1)]",
    "oversupply": f"    if {TIE}: return values == values.max()",
    "writes its inputs": "    if utilities.all(): values *= 2",
    "state leak": "    seen.append(1)\n    return np.eye(len(values))[len(seen) % len(values)]",
    "hang": f"    while {TIE}: pass",
    "crash": f"    if {TIE}: import os; os._exit(3)",
}
QUICK = {"seconds": 0.3, "agents": [2], "constraints": ["balanced:ratio=1"]}


def rule_with(lines):
    return f"seen = []\ndef rule(values, utilities):\n{lines}\n{FAIR}\n"


@pytest.mark.parametrize("kind", PLANTED)
@pytest.mark.slow
def test_a_planted_fault_is_caught_shrunk_and_reproduced(kind, source_file, cli):
    source_file(rule_with(PLANTED[kind]))
    patience = 0.2 if kind == "hang" else 20
    card = nashgym.stress("mine.py:rule", seconds=0.2, constraints=(), patience=patience, out="out")
    assert [fault.kind for fault in card.faults] == [kind], card
    (fault,) = card.faults
    assert "mine.py" in fault.trace
    assert nashgym.load(fault.file).values.size <= 12
    again = cli("", *shlex.split(fault.command)[1:], "--json")
    assert (again.status, again.json["faults"][0]["kind"]) == (1, kind)


@pytest.mark.slow
def test_a_segmentation_fault_shows_the_users_line(source_file):
    source_file(rule_with("    import signal; signal.raise_signal(signal.SIGSEGV)"))
    (fault,) = nashgym.stress("mine.py:rule", cases=[[[1, 2]]]).faults
    assert "SIGSEGV" in fault.message
    assert "raise_signal" in fault.trace


@pytest.mark.slow
def test_a_fault_late_in_an_episode_is_caught():
    def tires(values, utilities):
        return values / values.sum() * (2 if utilities.sum() > 500 > values.max() * 100 else 1)

    late = [probe(number, 0) for number in range(len(FIXED) - 10, len(FIXED))]
    assert "oversupply" in {fault.kind for fault in nashgym.stress(tires, cases=late).faults}


@pytest.mark.slow
def test_search_catches_a_fault_that_the_probes_miss():
    def rare(values, utilities):
        assert not (
            (len(values) == 2 and values[0] == values[1] == 0.5**0.5)
            or (0 < abs(values[0] - 0.5**0.5) < 1e-3 and len(values) == 2)
        )
        return values / values.sum()

    assert nashgym.stress(rare, cases=[probe(number, 0) for number in range(5)]).passed
    assert [fault.kind for fault in nashgym.stress(rare, **QUICK).faults] == ["exception"]


@pytest.mark.parametrize("name", ALLOCATORS.built_in)
@pytest.mark.slow
def test_every_built_in_is_sound(name):
    rule = as_rule(name)
    numbers = [*range(0, len(FIXED) - 10, 3), *range(len(FIXED), len(FIXED) + 30)]
    faults = [Checker(0).examine(rule, probe(number, 0)) for number in numbers]
    assert faults == [None] * len(numbers)


@pytest.fixture(scope="module")
def card_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("stress")


@pytest.fixture(scope="module")
def card(card_folder):
    return nashgym.stress(squares, **QUICK | {"agents": [2, 3]}, out=card_folder)


@pytest.mark.slow
class TestTheScorecardOfASoundRule:
    def test_it_passes_and_is_not_randomised(self, card):
        assert (card.passed, card.randomised) == (True, False)

    def test_it_lists_the_traits(self, card):
        assert card.traits == {
            "scale-free": False,
            "symmetric among agents": True,
            "nothing wasted": True,
            "more weight never hurts": True,
        }

    def test_each_saved_worst_case_replays_to_its_ratio(self, card):
        replayed = [nashgym.replay(case.file, squares).ratio for case in card.worst]
        assert replayed == pytest.approx([case.ratio for case in card.worst])

    def test_uniform_is_driven_to_the_number_of_agents(self, card):
        assert [case.rivals["uniform"] for case in card.worst] == pytest.approx([2, 3])

    def test_it_beats_uniform_on_average(self, card):
        assert card.average[card.allocator]["iid"] < card.average["uniform"]["iid"]

    def test_it_calls_its_ratios_lower_bounds(self, card):
        assert "lower bound" in str(card)

    def test_its_folder_is_not_overwritten(self, card, card_folder):
        with pytest.raises(nashgym.InputError, match="--force"):
            nashgym.stress(squares, out=card_folder)


def random_winner(generator):
    return (
        "kept = np.random.default_rng(1)\n"
        f"def rule(v, u): return np.eye(len(v))[{generator}.choice(len(v))]"
    )


@pytest.mark.slow
@pytest.mark.parametrize("generator", ["np.random", "np.random.default_rng()", "kept"])
@pytest.mark.parametrize(("max_ratio", "holds"), [(2.1, True), (1.5, False)])
def test_a_randomised_rules_claim_is_on_its_mean_shares(generator, max_ratio, holds, source_file):
    """Each agent expects half of the one item that it values, so the ratio is 2."""
    source_file(random_winner(generator))
    card = nashgym.stress("mine.py:rule", cases=[np.eye(2)], max_ratio=max_ratio)
    assert (card.passed, card.randomised) == (holds, True)


@pytest.mark.slow
def test_a_randomised_rules_worst_case_is_an_estimate(source_file):
    source_file(random_winner("kept"))
    card = nashgym.stress("mine.py:rule", **QUICK)
    assert card.worst[0].ratio == pytest.approx(2, rel=0.15)
    assert "estimates" in str(card)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("draw", "follows_the_seed"),
    [("copy.deepcopy(setting.rng).random()", True), ("time.time_ns() % 9973 / 9973", False)],
    ids=["a copy of the generator", "the clock"],
)
def test_chance_without_a_visible_draw_is_no_leak(draw, follows_the_seed, source_file):
    source_file(f"""
        import copy, time
        class Rule:
            def start(self, setting): self.part = {draw}
            def allocate(self, v, u): return v / v.sum() * self.part""")
    card = nashgym.stress("mine.py:Rule", cases=[np.ones((17, 2))])
    assert (card.passed, card.randomised) == (True, True)
    assert ("does not repeat" not in str(card)) == follows_the_seed


@pytest.mark.slow
def test_a_leak_is_not_called_randomised(source_file):
    source_file(rule_with(PLANTED["state leak"]))
    card = nashgym.stress("mine.py:rule", cases=[np.ones((3, 2))])
    assert ([fault.kind for fault in card.faults], card.randomised) == (["state leak"], False)


@pytest.mark.slow
def test_a_broken_guarantee_becomes_a_regression_case(here):
    class Even(nashgym.Allocator):
        def __init__(self, bound):
            self.bound = bound

        def allocate(self, values, utilities):
            return np.full(len(values), 1 / len(values))

        def guarantees(self):
            return [nashgym.Guarantee("claim", self.bound)]

    with pytest.raises(AssertionError, match="broken claim"):
        testing.check_soundness(Even(1.5), seconds=0.3, out="out")
    with pytest.raises(AssertionError, match=r"its conjecture claim = 1\.5"):
        testing.check_cases(Even(1.5), "out")
    testing.check_cases(Even(lambda facts: facts.agents), "out")


@pytest.mark.slow
def test_max_ratio_fails_only_a_rule_above_it_and_stays_with_the_saved_case(cli):
    line = "stress uniform --seconds 0.3 --agents 3 --constraint balanced --json --max-ratio"
    assert cli(line, 3).status == 0
    broken = cli(line, 2.5)
    assert broken.status == 1
    saved = broken.json["faults"][0]["file"]
    assert nashgym.verify(saved, "uniform").ratio > 2.5
    with pytest.raises(AssertionError, match=r"claimed maximum of 2\.5"):
        testing.check_cases("uniform", saved)
    testing.check_cases("uniform", saved, max_ratio=3)


@pytest.mark.slow
def test_a_randomised_rules_claim_is_checked_on_a_large_case():
    """A fair coin gives each of two agents half of the items that only it values: ratio 2."""

    def coin(values, utilities):
        return [1, 0] if random.random() < 0.5 else [0, 1]

    assert not nashgym.stress(coin, cases=[np.eye(2).repeat(51, axis=0)], max_ratio=1.5).passed


LATE_DRAWS = {
    "imported by name": ("default_rng()", "self.own.random()"),
    "its own Random": ("random.Random()", "self.own.random()"),
    "inside an object": ("None", "holder.rng.random()"),
    "spawned": ("setting.rng.spawn(1)[0]", "self.own.random()"),
    "torch": ("None", "float(torch.rand(1))"),
    "no seed": ("None", "os.urandom(1)[0] / 256"),
}


@pytest.mark.parametrize("kind", LATE_DRAWS)
@pytest.mark.slow
def test_late_randomness_of_any_source_is_no_leak(kind, source_file):
    made, draw = LATE_DRAWS[kind]
    source_file(f"""
        import os, random, torch
        from numpy.random import default_rng
        class Holder:
            def __init__(self): self.rng = default_rng()
        holder = Holder()
        class Rule:
            def start(self, setting): self.own, self.seen = {made}, 0
            def allocate(self, v, u):
                self.seen += 1
                return v / v.sum() * ({draw} if self.seen > 10 else 1)""")
    card = nashgym.stress("mine.py:Rule", seconds=0.2, constraints=())
    assert (card.passed, card.randomised) == (True, True)
    assert ("does not repeat" in str(card)) == (kind not in ("spawned", "torch"))


@pytest.mark.parametrize(
    ("start", "leaks"),
    [("self.won.clear()", True), ("self.rng = kept", True), ("self.won = []", False)],
)
@pytest.mark.slow
def test_a_randomised_rule_can_leak_too(start, leaks, source_file):
    source_file(f"""
        kept = np.random.default_rng()
        class Rule:
            won = []
            def start(self, setting):
                self.rng = setting.rng
                {start}
            def allocate(self, v, u):
                self.won.append(self.rng.random())
                return v / v.sum() * self.won[-1] / len(self.won)""")
    card = nashgym.stress("mine.py:Rule", cases=[np.ones((3, 2))])
    assert [fault.kind for fault in card.faults] == (["state leak"] if leaks else [])


@pytest.mark.slow
def test_a_tight_guarantee_of_a_randomised_rule_is_not_broken_by_noise():
    class RandomWinner(nashgym.Allocator):
        batched = True

        def start(self, setting):
            self.rng = setting.rng

        def allocate(self, values, utilities):
            return np.eye(values.shape[1])[self.rng.integers(values.shape[1], size=len(values))]

        def guarantees(self):
            return [nashgym.Guarantee("N", lambda facts: facts.agents)]

    rule = as_rule(RandomWinner)
    checkers = [Checker(seed, randomness=Randomness.RANDOMISED) for seed in range(30)]
    assert not any(checker.examine(rule, nashgym.Instance(np.eye(2))) for checker in checkers)


@pytest.mark.slow
def test_randomness_that_shows_late_is_no_leak():
    def random_in_a_crowd(values, utilities):
        return (
            random.choice(np.eye(len(values)).tolist())
            if len(values) > 5
            else values / values.sum()
        )

    card = nashgym.stress(random_in_a_crowd, seconds=0.2, constraints=())
    assert (card.passed, card.randomised) == (True, True)


@pytest.mark.parametrize(
    ("constructor", "kind"),
    [("import os; os._exit(0)", "crash"), ("pass", "state leak")],
)
@pytest.mark.slow
def test_a_class_that_crashes_when_made_or_remembers_its_first_episode(
    constructor, kind, source_file
):
    source_file(f"""
        class Rule:
            first = {{}}
            def __init__(self): {constructor}
            def start(self, setting):
                self.told = self.first.setdefault(setting.agents, setting.predictions)
            def allocate(self, v, u): return self.told / self.told.sum()""")
    card = nashgym.stress("mine.py:Rule", **QUICK, out="out")
    assert [fault.kind for fault in card.faults] == [kind]
    assert not nashgym.stress("mine.py:Rule", cases=[card.faults[0].file]).passed


@pytest.mark.slow
def test_compiling_is_not_a_hang(source_file):
    source_file("import numba\n@numba.njit\ndef rule(v, u): return v / v.sum()")
    assert nashgym.stress("mine.py:rule", seconds=0.2, constraints=(), patience=0.2).passed


@pytest.mark.slow
def test_a_slow_rule_is_told_what_was_skipped(monkeypatch):
    def slow(values, utilities):
        time.sleep(0.02)
        return values / values.sum()

    monkeypatch.setattr("nashgym.studies.stress.soundness._LEAST_FOR_A_JOB", 0.3)
    monkeypatch.setattr("nashgym.studies.stress.soundness._SAMPLING_SECONDS", 0.2)
    monkeypatch.setattr("nashgym.studies.stress.soundness._MOST_OVERRUN", 0.2)
    monkeypatch.setattr("nashgym.studies.stress.scores._LEAST_FOR_STREAMS", 0.1)
    card = nashgym.stress(slow, **QUICK)
    assert card.passed
    assert "too slow for some scores" in str(card)
    with pytest.warns(UserWarning, match="basic probes"):
        testing.check_soundness(slow, seconds=1)


@pytest.mark.slow
def test_a_rule_that_divides_by_the_weights_is_told_from_the_right_one():
    def right(values, utilities, weights):
        return nashgym.water_fill(values, utilities + 0.1, weights)

    def wrong(values, utilities, weights):
        return nashgym.water_fill(values, utilities + 0.1, 1 / weights)

    good, bad = (nashgym.stress(rule, **QUICK) for rule in (right, wrong))
    assert [card.traits["more weight never hurts"] for card in (good, bad)] == [True, False]
    assert not bad.weighted[0].instance.has_equal_weights
    averages = [card.average[card.allocator]["iid, weights 1,8"] for card in (good, bad)]
    assert averages[0] < 1.3 < 2 < averages[1]


def test_no_exponent_is_fitted_to_a_curve_that_falls():
    def case(agents, ratio):
        instance = nashgym.Instance(
            np.eye(agents), origin=nashgym.Origin("mine", "free", "nash", ratio=ratio)
        )
        return nashgym.WorstCase(instance, np.eye(agents), 1, {"uniform": agents})

    text = str(nashgym.Scorecard("mine", worst=[case(2, 1.5), case(4, 1.4)]))
    assert "search fell short" in text
    assert text.count("N^") == text.count("N^1.00") == 1


@pytest.mark.slow
def test_a_rule_that_is_slow_to_start_is_still_probed(source_file, monkeypatch):
    # As shipped, and not as the other tests raise it.
    monkeypatch.setattr("nashgym.studies.stress.soundness._LEAST_PROBES", _LEAST_PROBES)
    source_file(
        """
        import functools, time
        load = functools.cache(lambda: time.sleep(1.1))
        def rule(values, utilities):
            load()
            return values / values.sum() * (1 + (values == values[0]).all())"""
    )
    with pytest.raises(AssertionError, match="oversupply"):
        nashgym.testing.check_soundness("mine.py:rule", seconds=0.1)


def test_the_checker_names_a_wrong_answer_without_a_sandbox():
    fault = Checker(0).examine(
        as_rule(lambda values, utilities: [1, 1]), nashgym.Instance([[1, 2]])
    )
    assert fault.kind == "oversupply"


@pytest.mark.parametrize(("max_ratio", "is_broken"), [(1.9, True), (2, False)])
def test_the_checker_holds_a_rule_to_its_claim(max_ratio, is_broken):
    """`uniform` gives each agent half of the one item that it values, so the ratio is 2."""
    fault = Checker(0, max_ratio).examine(as_rule("uniform"), nashgym.Instance(np.eye(2)))
    assert (fault is not None) == is_broken


def test_no_probe_is_no_pass():
    assert not nashgym.Scorecard("rule").passed
    assert "NOT checked" in str(nashgym.Scorecard("rule"))


def test_a_counterexample_shows_the_predictions_that_it_needs():
    instance = nashgym.Instance([[1, 2]], predictions=[8, 0.5])
    assert "predictions [8.0, 0.5]" in nashgym.Fault("exception", "", instance).lines()[-1]


def test_a_replay_shows_predictions_that_are_off():
    instance = nashgym.Instance([[1, 2]], predictions=[8, 0.5])
    assert "are off: 8,0.5 was announced" in str(nashgym.replay(instance, "proportional"))
