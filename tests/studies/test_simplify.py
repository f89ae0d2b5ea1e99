import shutil
import subprocess
from fractions import Fraction

import numpy as np
import pytest

import nashgym
from nashgym import Instance
from nashgym.allocators import SetAsideGreedy
from nashgym.core.display import short_form
from nashgym.exporters.latex_table import to_latex
from nashgym.results.simplification import complexity


@pytest.fixture(scope="module")
def simplified_trap():
    """The values that remain of the proportional trap, with noise and its agents reversed."""
    trap = nashgym.attack("proportional", agents=9, adversary="proportional-trap").instance.values
    noisy = trap * np.random.default_rng(0).lognormal(0, 0.02, trap.shape)
    balanced = noisy[:, ::-1] / noisy.sum(axis=0)[::-1]
    return nashgym.simplify(balanced, "proportional", constraint="balanced:ratio=1").instance.values


def test_a_noisy_proportional_trap_loses_its_noise(simplified_trap):
    assert len(set(simplified_trap.flat)) == 2


def test_the_agents_are_ordered_so_that_a_diagonal_shows(simplified_trap):
    assert simplified_trap.argmax(axis=1).tolist() == list(range(9))


@pytest.fixture(
    scope="module",
    params=[
        ("myopic-greedy", "balanced:ratio=1"),
        ("half-and-half:ratio=4", "impartial:ratio=4"),
        ("pace", "non-extreme:epsilon=0.1,demand=0.7"),
        ("set-aside-greedy", "predicted:over=2,under=2"),
    ],
    ids=" under ".join,
)
def found_and_simple(request):
    allocator, constraint = request.param
    found = nashgym.attack(allocator, constraint, 3, 4, evaluations=1000)
    return found, nashgym.simplify(found.instance)


@pytest.mark.slow
def test_it_keeps_the_ratio(found_and_simple):
    found, simple = found_and_simple
    assert simple.ratio >= 0.99 * found.ratio


@pytest.mark.slow
def test_it_makes_a_find_simpler(found_and_simple):
    found, simple = found_and_simple
    assert complexity(simple.instance.values) < complexity(found.instance.values)


@pytest.mark.slow
def test_its_result_passes_verify(found_and_simple):
    _, simple = found_and_simple
    assert nashgym.verify(simple.instance).passed


def test_faint_values_become_a_readable_ladder():
    # Myopic greedy cares only that each faint value dwarfs those before it.
    trap = nashgym.attack("myopic-greedy", agents=3, adversary="myopic-trap").instance.values
    noise = 10 ** np.random.default_rng(0).uniform(-1, 1, trap.shape)
    messy = np.where(trap < 0.1, trap**20 * noise, trap)
    simple = nashgym.simplify(messy, "myopic-greedy").instance.values
    assert messy[messy > 0].min() < 1e-80 < 1e-30 < simple[simple > 0].min()
    assert all(len(set(item[(item > 0) & (item < 0.01)])) <= 1 for item in simple)


def test_a_common_scale_is_dropped_if_the_allocator_ignores_it():
    huge = Instance(np.array([[1, 1], [0, 1]]) * 3e8, predictions=[1, 1])
    assert nashgym.simplify(huge, "uniform").instance.totals.min() == 1


def test_a_common_scale_is_kept_if_the_ratio_needs_it():
    # Beside these values the seed is nothing, and the first item goes to agent 1, on a tie.
    seeded = nashgym.simplify([[3e8, 3e8], [3e8, 1e8], [3e8, 0]], "seeded-pace:seed=1000")
    assert seeded.ratio >= 0.99 * seeded.before.ratio > 1.1


def test_starvation_shrinks_to_one_item():
    simple = nashgym.simplify([[0.3, 0.7], [0.2, 0], [0.9, 0]], "pace")
    assert (simple.instance.items, simple.replay.starved) == (1, [1])


def test_an_illegal_instance_is_refused():
    with pytest.raises(nashgym.InputError, match="illegal"):
        nashgym.simplify([[1, 2]], "pace", constraint="balanced:ratio=1")


def test_latex_has_fractions_and_powers():
    assert r"1 & $1/3$ & $2/10^{12}$ & $1/10^{7}$ \\" in to_latex(Instance([[1 / 3, 2e-12, 1e-7]]))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_with_any_names(here):
    names = [r"\input{x} & 50% #1_a^b", "Zoë 名前\n$~"]
    nashgym.save(Instance([[1, 0.25], [0, 1e-30]], [1, 2], [1, 3], agent_names=names), "table.tex")
    (here / "paper.tex").write_text(
        r"\documentclass{article}\begin{document}\input{table}\end{document}"
    )
    result = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper"],
        capture_output=True,
        text=True,
        errors="replace",
        stdin=subprocess.DEVNULL,
    )
    assert result.returncode == 0, result.stdout


def test_a_finite_ratio_does_not_become_a_trivial_starvation():
    simple = nashgym.simplify([[1, 1], [1, 1], [0, 1], [0.5, 1], [1, 0.5]], "pace")
    assert not simple.replay.starved


@pytest.mark.slow
def test_totals_stay_on_the_scale_of_the_predictions():
    found = nashgym.attack("set-aside-greedy", "balanced:ratio=4", 2, 3, evaluations=1000)
    totals = nashgym.simplify(found.instance).instance.totals
    assert 1 - 1e-12 <= totals.min() <= totals.max() <= 4 + 1e-12


def test_it_gets_past_a_limit_that_no_float_meets():
    least = np.nextafter(1 / 3, 1)
    instance = Instance([[0, 0], [least, 0], [0, least]], predictions=[1, 1])
    simple = nashgym.simplify(instance, "uniform", constraint="predicted:over=3")
    assert (simple.instance.items, simple.verified) == (2, True)


def test_it_says_when_the_printed_table_is_not_exactly_legal():
    def notes(values):
        return nashgym.simplify(values, "myopic-greedy", constraint="balanced", keep=1).notes

    assert "only to within" in notes([[1, 1e-20], [0, 1]])[0]
    assert notes([[1, 0.5], [0, 0.5]]) == []


@pytest.mark.parametrize(("allocator", "matter"), [("proportional", True), ("uniform", False)])
def test_exports_do_not_drop_predictions_in_silence(allocator, matter, cli, here):
    nashgym.save(Instance([[1, 1], [1, 0]], predictions=[1, 1000]), "told.json")
    outcome = cli(f"simplify told.json --allocator {allocator} --out s.tex --out s.csv")
    assert ("Prediction & " in (here / "s.tex").read_text()) == matter
    assert ("no place for the predictions" in outcome.err) == matter


def test_a_refutation_stays_one():
    class Claimant(SetAsideGreedy):
        def guarantees(self):
            return [nashgym.Guarantee("claim", claim)]

    record = nashgym.attack("set-aside-greedy", agents=3, items=3, evaluations=2000).instance
    claim = 0.99 * record.origin.ratio
    assert nashgym.simplify(record, keep=0.8).ratio < claim
    simple = nashgym.simplify(record, Claimant, keep=0.8)
    assert simple.ratio < simple.before.ratio
    assert len(nashgym.verify(simple.instance, Claimant).refutes) == 1


# Pace gives agent 1 the first item alone. That agent values each of the next two far more.
ENVIED = [[1.3e-9, 0], [0.413, 2.1e-16], [0.587, 0.77], [0, 0.23]]


@pytest.mark.slow
def test_a_breach_becomes_a_small_round_table_in_which_all_are_still_fed():
    values = np.array(ENVIED) / np.sum(ENVIED, axis=0)
    simple = nashgym.simplify(values, "pace", constraint="balanced:ratio=1", objective="ef1")
    # The envied bundle needs two items, and the envious agent one.
    assert (simple.instance.items, simple.replay.starved, simple.verified) == (3, [], True)
    assert simple.ratio > 1
    assert max(Fraction(short_form(x)).denominator for x in simple.instance.values.flat) <= 12


def test_keep_holds_for_a_breach_if_it_is_given():
    simple = nashgym.simplify(ENVIED, "pace", objective="ef1", keep=0.5)
    assert simple.ratio >= 0.5 * simple.before.ratio > 1e6


@pytest.mark.parametrize("keep", [0.5, pytest.param(None, marks=pytest.mark.slow)])
def test_a_slight_breach_stays_one(keep):
    values = [[0.60107, 0.60713], [0.38895, 0.39287], [0.00998, 0]]
    rule = "power-proportional:power=2.02"
    simple = nashgym.simplify(values, rule, objective="fair-share", keep=keep)
    assert simple.instance.items == 2
    assert nashgym.verify(simple.instance).lower_bound > 1.00004


@pytest.mark.parametrize("constraint", ["balanced:ratio=4", "predicted:over=2,under=2"])
def test_exact_predictions_follow_the_totals(constraint):
    found = nashgym.attack("proportional", constraint, 2, 3, predictions="exact", evaluations=300)
    simple = nashgym.simplify(found.instance)
    instance = simple.instance
    assert complexity(instance.values) < complexity(found.instance.values)
    assert instance.predictions.tolist() == instance.totals.tolist()
    assert instance.origin.prediction_mode == "exact"
    assert (simple.verified, nashgym.verify(instance).problems) == (True, [])


def test_it_can_be_asked_for_exact_predictions():
    instance = Instance([[0.31, 1.2], [0.72, 0.1]], predictions=[1, 1])
    simple = nashgym.simplify(instance, "proportional", predictions="exact").instance
    assert simple.predictions.tolist() == simple.totals.tolist() != [1, 1]


class Ranked(nashgym.Constraint):
    def admit(self, values, history):
        return np.minimum(values, 1)

    def prediction(self, items):
        return np.arange(1.0, len(self.weights) + 1) ** 3 * items


def test_a_simplified_find_has_the_predictions_that_its_own_game_announces():
    found = nashgym.attack("proportional", Ranked, 3, 3, evaluations=60)
    simple = nashgym.simplify(found.instance, constraint=Ranked).instance
    assert simple.predictions.tolist() == [x * simple.items for x in (1, 8, 27)]
