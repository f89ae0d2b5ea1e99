import pytest

import nashgym


def blend(values, utilities, even=0.9):
    return even / len(values) + (1 - even) * values / values.sum()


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
