import json
import math
import shutil
from pathlib import Path

import pytest

import nashgym
from nashgym import Growth, GrowthPoint, InputError
from tests.support import printed_by


def curve(ratios, values=(4, 8, 16, 32, 64), key="agents"):
    points = [
        GrowthPoint(value, 4, 8, "free", "done", ratio, "file", True)
        for value, ratio in zip(values, ratios, strict=False)
    ]
    return Growth("mine", "nash", key, points, True, Path())


COMMAND = "growth uniform --vary agents=8,2,4 --evaluations 90 --out out --json"


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("growth")
    return folder, json.loads(printed_by(COMMAND, folder))


@pytest.fixture
def document(first_run, here):
    """What the command printed, with a copy of its folder here."""
    folder, printed = first_run
    shutil.copytree(folder, here, dirs_exist_ok=True)
    return printed


@pytest.mark.slow
def test_each_point_has_the_worst_ratio_of_its_game(document):
    # Banerjee et al. 2022, §3: the worst ratio of `uniform` is N.
    points = [(p["agents"], p["items"], round(p["ratio"], 9)) for p in document["points"]]
    assert points == [(2, 4, 2), (4, 8, 4), (8, 16, 8)]


@pytest.mark.slow
def test_a_ratio_of_n_is_fitted_as_a_first_power(document):
    assert (document["growth"], document["fits"][0]["b"]) == ("power", pytest.approx(1))


@pytest.mark.slow
def test_a_point_has_the_ratios_of_the_constructions(document):
    assert document["points"][1]["constructions"]["diagonal"] == pytest.approx(4)


@pytest.mark.slow
def test_a_points_instance_is_saved(document):
    assert nashgym.verify(document["points"][2]["file"]).ratio == pytest.approx(8)


@pytest.mark.slow
def test_the_page_says_that_the_ratios_are_lower_bounds(document, here):
    assert "lower bounds" in (here / "out/report.html").read_text()


@pytest.mark.slow
def test_the_same_command_resumes_without_running_a_cell(document, cli, here):
    written = [path.stat().st_mtime_ns for path in here.glob("out/cells/*")]
    assert cli(COMMAND).json == document
    assert [path.stat().st_mtime_ns for path in here.glob("out/cells/*")] == written


def test_a_parameter_runs_from_the_tightest_game(here):
    vary = {"epsilon": [0.01, 1, 0.1]}
    found = nashgym.growth("myopic-greedy", "non-extreme", vary=vary, evaluations=60, out="out")
    assert [point.value for point in found.points] == [1, 0.1, 0.01]
    assert (found.fell_short, found.symbol) == ([], "1/epsilon")


def test_another_function_of_the_same_name_does_not_resume(here):
    def with_share(share):
        def rule(values, utilities):
            return [share, share]

        found = nashgym.growth(rule, agents=2, vary="items=2", evaluations=20, out="out")
        return found.points[0].ratio

    assert [with_share(0.5), with_share(0.25)] == pytest.approx([2, 4])


def test_a_fault_costs_one_point(cli, source_file):
    source_file("def rule(v, u): return v / v.sum() * (len(v) - 1)")
    outcome = cli("growth mine.py:rule --vary agents=2,3 --evaluations 20 --json")
    assert (outcome.status, [p["status"] for p in outcome.json["points"]]) == (
        1,
        ["done", "failed"],
    )
    assert "mine.py:rule" in outcome.json["points"][1]["command"]


@pytest.mark.parametrize(
    ("kind", "law"),
    [
        ("constant", lambda n: 2),
        ("logarithmic", lambda n: math.log(2 * n)),
        ("power", lambda n: n**0.3),
        ("power", lambda n: (n**0.5 + 1) / 2),
    ],
)
def test_it_names_the_law_that_made_the_points(kind, law):
    assert curve(map(law, (4, 8, 16, 32, 64))).fits[0].kind == kind


UNFITTED = {
    "search fell short at agents = 16": curve([2, 3, 2.9, 4]),
    "three points": curve([2, 3]),
    "too close": curve([200, 201, 202], (200, 201, 202)),
    "range of floats": curve([1e50, 2e50, 8e307]),
    "no logarithm": curve([2, 3, 4], (1, 0.5, 0), "demand"),
}


@pytest.mark.parametrize("reason", UNFITTED)
def test_it_says_why_it_fits_nothing(reason):
    found = UNFITTED[reason]
    assert (found.fits, found.to_json()["growth"]) == ([], None)
    assert reason in str(found)


@pytest.mark.parametrize("reason", UNFITTED)
def test_a_curve_without_a_fit_is_still_drawn(reason):
    assert nashgym.report.plot_growth(UNFITTED[reason]).axes[0].lines


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"vary": "agents"}, "KEY=V1"),
        ({"vary": "agents=2,nan"}, "KEY=V1"),
        ({"vary": {"agents": [2], "items": [2]}}, "KEY=V1"),
        ({"vary": "agents=2.5"}, "whole number"),
        ({"vary": "agents=2", "agents": 2}, "leave out --agents"),
        ({"vary": "agents=2", "weights": [1, 2]}, "weights fix"),
        ({"vary": "epsilon=0.5"}, "no parameter 'epsilon'"),
    ],
)
def test_bad_input_is_refused_before_any_work(options, problem, here):
    with pytest.raises(InputError, match=problem):
        nashgym.growth("uniform", out="out", **options)
    assert not (here / "out").exists()


def test_a_bend_is_not_given_as_a_fact_about_the_allocator():
    assert "search that weakens" in str(curve([20.9, 36.0, 60.7, 72.5]))


def test_a_flat_end_is_not_given_as_a_fact_about_the_allocator():
    assert "found nothing beyond" in str(curve([4.53, 4.85, 4.85]))


def test_a_straight_curve_gets_no_warning_of_a_bend():
    assert "search that weakens" not in str(curve([4, 8, 16]))


@pytest.mark.parametrize(("constraint", "nested"), [("demand=1", False), ("demand=0", True)])
def test_a_longer_game_is_larger_only_if_items_may_be_idle(constraint, nested, here):
    """With all values 1, pace alternates, so the ratio of an odd length falls towards 1."""
    game = "pace", f"non-extreme:epsilon=1,{constraint}", 2
    found = nashgym.growth(*game, vary="items=3,5", evaluations=40, out="out")
    assert (found.nested, "that game is tighter" in str(found)) == (nested, not nested)


def test_it_leaves_another_curve_alone(here):
    nashgym.growth("uniform", vary="agents=2", evaluations=1, out="out")
    with pytest.raises(InputError, match="holds the curve of uniform"):
        nashgym.growth("pace", vary="agents=2", evaluations=1, out="out")


def test_it_leaves_a_sweeps_folder_alone(here):
    nashgym.sweep({"allocators": "uniform", "evaluations": 1}, "out")
    with pytest.raises(InputError, match="growth did not write it"):
        nashgym.growth("uniform", out="out")


@pytest.mark.parametrize("other", [{"constraint": "free"}, {"objective": "envy"}])
def test_a_curve_does_not_replace_that_of_another_game(tmp_path, other):
    options = {"vary": "agents=2,3", "evaluations": 20, "out": tmp_path, "jobs": 1}
    nashgym.growth("uniform", **options)
    with pytest.raises(InputError, match="another --out"):
        nashgym.growth("uniform", **options, **other)
