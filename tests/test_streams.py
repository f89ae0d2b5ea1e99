import numpy as np
import pytest

import nashgym
from nashgym import InputError, streams

GENERATORS = [streams.iid, streams.markov, streams.blockwise, streams.corrupted, streams.periodic]
NUMBERED = [[k + 1, 1] for k in range(10)]


def kinds(instance):
    return instance.values[:, 0].astype(int) - 1


@pytest.mark.parametrize("generate", GENERATORS)
def test_a_seed_decides_the_stream(generate):
    assert generate(NUMBERED, 200, seed=1) == generate(NUMBERED, 200, seed=1)


@pytest.mark.parametrize("generate", GENERATORS)
def test_another_seed_gives_another_stream(generate):
    types = NUMBERED + [[20, 1]] * 5  # more than a period, so that `periodic` has a choice too
    assert generate(types, 200, seed=1) != generate(types, 200, seed=2)


@pytest.mark.parametrize("generate", GENERATORS)
def test_a_stream_beyond_the_limit_is_refused(generate):
    with pytest.raises(InputError, match="at most"):
        generate(NUMBERED, 10**9)


def test_independent_draws_follow_their_probabilities():
    drawn = kinds(streams.iid(NUMBERED, 20_000, probabilities=[0.55] + [0.05] * 9))
    assert np.mean(drawn == 0) == pytest.approx(0.55, abs=0.02)


def test_a_chain_stays_or_draws_the_same_type_again():
    drawn = kinds(streams.markov(NUMBERED, 20_000, stay=0.8))
    assert np.mean(np.diff(drawn) == 0) == pytest.approx(0.8 + 0.2 / 10, abs=0.02)


def test_a_chain_follows_its_transitions():
    cycle = kinds(streams.markov(NUMBERED, 50, transitions=np.roll(np.eye(10), 1, axis=1)))
    assert set(np.diff(cycle) % 10) == {1}


def test_a_block_has_only_its_own_types():
    blocks = kinds(streams.blockwise(NUMBERED, 1000, block=50, variety=2)).reshape(-1, 50)
    assert max(len(set(block)) for block in blocks) == 2


def test_a_corrupted_stream_plants_its_type():
    drawn = kinds(streams.corrupted(NUMBERED, 20_000, corruption=0.3, towards=[4]))
    assert np.mean(drawn == 4) == pytest.approx(0.3 + 0.7 / 10, abs=0.02)


def test_a_periodic_stream_takes_its_parts_in_turn():
    assert (kinds(streams.periodic(NUMBERED, 100, period=5)) // 2 == np.arange(100) % 5).all()


def test_noisy_predictions_fill_their_range():
    instance = streams.with_noisy_predictions(streams.uniform_types(500, 3), over=4, under=2)
    errors = instance.predictions / instance.totals
    assert 0.5 <= errors.min() < 0.55
    assert 3.8 < errors.max() <= 4


def test_pace_converges_where_set_aside_greedy_does_not():
    """Yang et al. 2024a, Ex 1. Set-aside gives an agent at most 1/2 + 1/(2N) of its own type."""
    instance = streams.iid(streams.specialist_types(4), 20_000)
    assert nashgym.replay(instance, "pace").ratio < 1.001
    assert nashgym.replay(instance, "set-aside-greedy").ratio > 1 / (5 / 8 + 0.02)


@pytest.fixture(scope="module")
def stream():
    return streams.iid(streams.uniform_types(3), 2000)


@pytest.fixture(scope="module")
def curves(stream):
    return nashgym.over_time(nashgym.replay(stream, "pace"), points=8)


def test_the_regret_curve_matches_a_replay_of_a_prefix(stream, curves):
    prefix = nashgym.replay(stream.values[: curves.items[4]], "pace")
    shortfall = np.maximum(prefix.optimum.utilities - prefix.utilities, 0)
    assert curves.regret[4] == pytest.approx(shortfall / curves.items[4])


def test_the_envy_curve_matches_a_replay_of_a_prefix(stream, curves):
    prefix = nashgym.replay(stream.values[: curves.items[4]], "pace")
    assert curves.envy[4].max() == pytest.approx(prefix.measures["additive_envy"])


def test_the_spending_of_pace_tends_to_the_budgets(curves):
    assert curves.spending[-1] == pytest.approx([1 / 3] * 3, rel=0.05)  # Yang et al. 2024b, §5.3


def test_an_agent_who_has_valued_nothing_has_no_regret():
    curves = nashgym.over_time(nashgym.replay([[1, 0], [0, 1]], "uniform"))
    assert curves.relative_regret.tolist() == [[0.5, 0], [0.5, 0.5]]
