import itertools

import numpy as np
import pytest

import nashgym
from nashgym.studies.parameter_steps import Range, Steps

TINY = {"agents": 2, "items": 2, "rounds": 2, "evaluations": 600}
TWO_AGENTS = {"agents": 2, "items": 4, "objective": "p-mean:p=1"}


def blend(values, utilities, even=0.9):
    return even / len(values) + (1 - even) * values / values.sum()


def nearly_proportional(values, utilities, even=0.1):
    return blend(values, utilities, even)


def top(values, utilities, count=1):
    claims = values * np.isin(range(len(values)), np.argsort(-values)[:count])
    return claims / claims.sum()


def annotated_top(values, utilities, count: int = 1):
    return top(values, utilities, int(count))


@pytest.fixture(scope="module")
def tuned():
    return nashgym.harden(
        blend, agents=2, items=2, tune={"even": (0, 1)}, rounds=3, evaluations=8000
    )


def test_it_tunes_a_users_rule_towards_the_better_ratio(tuned):
    """On two agents, even shares have ratio 2 and proportional ones (√2 + 1)/2."""
    assert tuned.parameters["even"] < 0.3
    assert tuned.after.ratio < 1.25


def test_it_attacks_the_starting_parameters_too(tuned):
    assert tuned.before.ratio == pytest.approx(1 / 0.55, abs=1e-3)


def test_the_last_attack_has_a_new_seed(tuned):
    seeds = [found.instance.origin.seed for found in tuned.rounds]
    assert tuned.after.instance.origin.seed not in seeds


def test_it_tells_of_parameters_that_break_the_rule():
    def brittle(values, utilities, even=0.5):
        assert even < 0.8
        return blend(values, utilities, even)

    result = nashgym.harden(brittle, tune={"even": (0, 1)}, rounds=2, evaluations=200)
    assert "Parameters that break it were passed over" in str(result)


@pytest.mark.slow
def test_it_avoids_parameters_that_starve():
    assert nashgym.attack("set-aside-greedy:reserve=0,prior=2", evaluations=20_000).starved
    result = nashgym.harden(
        "set-aside-greedy",
        tune={"reserve": (0, 0.9), "prior": (0.05, 2)},
        rounds=6,
        evaluations=150_000,
    )
    assert result.after.ratio < 1.7 < result.before.ratio


@pytest.mark.parametrize(
    ("tune", "cause"),
    [
        ("reserv=0:1", "did you mean 'reserve'"),
        ("reserve=1:0", "LOW below HIGH"),
        ("reserve=0:2", "from 0 to 1"),
        ("reserve=1", "KEY=LOW:HIGH"),
    ],
)
def test_a_bad_range_fails_at_once(tune, cause, cli):
    outcome = cli("harden set-aside-greedy --tune", tune)
    assert (outcome.status, cause in outcome.err) == (2, True)


def test_a_range_without_a_whole_number_is_refused():
    with pytest.raises(nashgym.InputError, match=r"there is none from 1\.2 to 1\.8"):
        nashgym.harden(annotated_top, tune={"count": (1.2, 1.8)})


@pytest.mark.parametrize("rule", [annotated_top, top])
def test_a_whole_number_stays_whole(rule):
    """With one winner, an agent starves. With both, the shares are proportional."""
    result = nashgym.harden(rule, tune={"count": (1, 2)}, **TINY)
    assert (repr(result.parameters), result.notes) == ("{'count': 2}", [])


def test_a_small_value_in_a_wide_range_keeps_three_digits():
    span = Range(0, 1000, is_whole=False)
    assert span.value(span.position(2.7182)) == 2.72


def test_modelled_steps_follow_a_narrow_valley_in_many_parameters():
    """The scores are ±(each parameter less its target), so their maximum is 0 only there."""
    targets = np.linspace(0.1, 0.9, 12)

    def scores(parameters):
        errors = np.array(list(parameters.values())) - targets
        return np.concatenate([errors, -errors]), np.empty(0)

    ranges = {f"x{number}": Range(0, 1, is_whole=False) for number in range(len(targets))}
    steps = Steps(ranges, scores, np.random.default_rng(0))
    best = dict.fromkeys(ranges, 0.5)
    for _ in range(3):
        best = steps.propose(best)
        steps.report(has_gained=True)
    assert list(best.values()) == pytest.approx(targets, abs=2e-3)


@pytest.fixture(scope="module")
def no_better():
    """The range leaves out the start, and holds only worse parameters."""
    return nashgym.harden(nearly_proportional, tune={"even": (0.8, 1)}, **TINY)


def test_it_keeps_a_start_that_nothing_beats(no_better):
    assert str(no_better).startswith("Keep the start")
    assert (no_better.parameters, no_better.improved) == ({"even": 0.1}, False)


def test_the_json_recommends_a_start_that_nothing_beats(no_better):
    document = no_better.to_json()
    assert document["allocator"] == document["before"]["allocator"]
    assert document["ratio"] == document["before"]["ratio"] < document["runner_up"]["ratio"]


def test_a_parameter_without_effect_is_not_called_tuned():
    def idle(values, utilities, unused=5.0):
        return values / values.sum()

    result = nashgym.harden(idle, tune={"unused": (0, 1)}, **TINY | {"agents": 3, "items": 4})
    assert not result.improved
    assert result.runner_up.ratio == pytest.approx(result.before.ratio, rel=1e-5)


def test_no_instance_of_the_run_is_harder_than_a_closing_figure():
    result = nashgym.harden("outlook", tune={"hope": (0, 3)}, rounds=4, evaluations=400)
    sides = [result.before, result.runner_up or result.after]
    for side, found in itertools.product(sides, result.rounds + sides):
        ratio = nashgym.replay(found.instance, side.replay.allocator).ratio
        assert ratio <= side.ratio * (1 + 1e-5)


def test_the_same_seed_and_evaluations_give_the_same_result():
    first, second = (nashgym.harden(blend, tune={"even": (0, 1)}, **TINY) for _ in range(2))
    assert first.to_json() == second.to_json()


def test_ctrl_c_gives_the_best_so_far_and_calls_it_unchecked():
    def interrupt(done, status):
        if done > 0.6:
            raise KeyboardInterrupt

    with pytest.raises(nashgym.Interrupted) as stop:
        nashgym.harden(blend, tune={"even": (0, 1)}, progress=interrupt, **TINY | {"rounds": 4})
    assert str(stop.value.result).startswith("Best so far")
    assert "unchecked" in str(stop.value.result)


def test_the_rule_can_be_told_exact_predictions(cli):
    cli(
        "harden outlook --tune hope=0:2 --constraint balanced:ratio=4 --predictions exact",
        *["--rounds", 1, "--evaluations", 100, "--out", "hard.json"],
    )
    assert nashgym.load("hard.json").has_exact_predictions


@pytest.mark.slow
def test_it_finds_the_published_power_of_a_rule_with_a_threshold():
    """Gkatzelis, Psomas and Tan's guarded rule does best near the power 2.7."""
    result = nashgym.harden(
        "experiments.hardening:Guarded:p=8",
        tune={"p": (0.5, 20)},
        rounds=6,
        evaluations=70_000,
        **TWO_AGENTS,
    )
    assert result.parameters["p"] == pytest.approx(2.7, abs=0.1)


@pytest.mark.slow
def test_a_required_fair_share_stops_the_power_at_two():
    """By Gkatzelis, Psomas and Tan, 2 is the highest power that keeps the fair share."""
    result = nashgym.harden(
        "power-proportional:power=7",
        tune={"power": (1, 10)},
        require="fair-share",
        rounds=6,
        evaluations=100_000,
        **TWO_AGENTS,
    )
    assert 1.95 <= result.parameters["power"] <= 2.02
    assert (result.passed, result.breaches[0].allocator) == (True, "power-proportional:power=7")


NONE_PASS = (
    "harden power-proportional:power=6 --tune power=5:10 --require fair-share --agents 2 "
    "--items 2 --rounds 2 --evaluations 2000"
)


def test_it_says_so_if_no_parameters_pass(cli):
    outcome = cli(NONE_PASS)
    assert (outcome.status, outcome.out.startswith("!! No parameters pass")) == (1, True)


def test_a_breach_is_saved_and_verified(cli):
    document = cli(NONE_PASS, "--json").json
    check = cli("verify --json", document["breach_file"]).json
    assert check["passed"]
    assert check["ratio"] == pytest.approx(document["breaches"][0]["ratio"])
    assert check["ratio"] > 1
