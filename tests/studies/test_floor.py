import json
import math
import shutil
import signal
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import nashgym
from nashgym.allocators.base import ALLOCATORS
from nashgym.game.game import GameOptions
from nashgym.game.lottery import MAX_INSTANCES
from nashgym.storage.floor_library import floor_for, library, load_lottery
from tests.support import CONSTRAINT_SPECS, NASHGYM, printed_by


def worked_example(scale=1):
    """Two mirrored instances. The best reply halves the first item, and splits the second 7:1."""
    values = np.array([[1 / 3, 1 / 3], [2 / 3, 5 / 12], [0, 1 / 4]]) * scale
    utilities = np.array([3 / 4, 15 / 32]) * scale
    return {
        "format": "nashgym-floor",
        "version": 1,
        "constraint": "balanced:ratio=1",
        "floor": 1.0517,
        "instances": [
            {"probability": 0.5, "values": v.tolist(), "utilities": y.tolist()}
            for v, y in ((values, utilities), (values[:, ::-1], utilities[::-1]))
        ],
    }


def verified(document, here):
    (here / "floor.json").write_text(json.dumps(document))
    return nashgym.verify("floor.json")


def best_reply(lottery):
    """The oracle: the least expected log ratio of any online allocator, by CVXPY."""
    budgets = lottery.weights / lottery.weights.sum()
    prefixes = {}
    welfare = 0
    optimum = 0
    for chance, values in zip(lottery.probabilities, lottery.values, strict=True):
        keys = [values[: item + 1].tobytes() for item in range(len(values))]
        online = [prefixes.setdefault(k, cp.Variable(lottery.agents, nonneg=True)) for k in keys]
        scaled = values / values.sum(axis=0)
        offline = cp.Variable(values.shape, nonneg=True)
        welfare += chance * budgets @ cp.log(cp.sum(cp.multiply(cp.vstack(online), scaled), axis=0))
        best = cp.Maximize(budgets @ cp.log(cp.sum(cp.multiply(offline, scaled), axis=0)))
        optimum += chance * cp.Problem(best, [cp.sum(offline, axis=1) <= 1]).solve("CLARABEL")
    supplies = [cp.sum(shares) <= 1 for shares in prefixes.values()]
    return math.exp(optimum - cp.Problem(cp.Maximize(welfare), supplies).solve("CLARABEL"))


def test_the_worked_example_has_its_derived_floor(here):
    check = verified(worked_example(), here)
    assert (check.passed, check.nudged) == (True, True)
    assert 0 <= math.sqrt(448 / 405) - check.floor < 1e-10


@pytest.fixture
def edited(here):
    """Return a function that writes the worked example with one value replaced."""

    def write(path, value):
        document = worked_example()
        place = document
        for key in path[:-1]:
            place = place[key]
        place[path[-1]] = value
        (here / "floor.json").write_text(json.dumps(document))
        return "floor.json"

    return write


EDITS = [
    (["floor"], 1.0518, "stored floor"),
    (["instances", 0, "probability"], 0.6, "sum to 1.1"),
    (["instances", 0, "values", 2, 1], 0.3, "Instance 1 is illegal"),
    (["instances", 1, "utilities", 0], 0.3, "stored floor"),
    (["predictions"], [2, 2], "predicts"),
    # Legal, but the first item now tells the allocator which instance it is in.
    (["instances", 0, "values"], [[0.333, 1 / 3], [0.667, 5 / 12], [0, 0.25]], "stored floor"),
]
EACH_EDIT = pytest.mark.parametrize(("path", "value"), [edit[:2] for edit in EDITS])


@pytest.mark.parametrize(("path", "value", "problem"), EDITS)
def test_verify_names_what_an_edit_broke(path, value, problem, edited):
    assert problem in " ".join(nashgym.verify(edited(path, value)).problems)


@EACH_EDIT
def test_an_edited_floor_fails_the_command(path, value, edited, cli):
    assert cli("verify", edited(path, value)).status == 1


@EACH_EDIT
def test_an_edited_floor_is_drawn_as_not_verified(path, value, edited):
    assert "NOT verified" in nashgym.report.plot_floor(edited(path, value)).axes[0].get_title()


@pytest.mark.parametrize("scale", [1, 1e-60, 1e60])
def test_only_mirrored_branches_are_drawn_as_one(scale, here):
    def labels(document):
        verified(document, here)
        return [text.get_text() for text in nashgym.report.plot_floor("floor.json").axes[0].texts]

    document = worked_example(scale)
    assert "2 × 0.5" in labels(document)
    document["instances"][0]["values"][2][1] *= 2
    assert "2 × 0.5" not in labels(document)


def test_a_long_floor_is_drawn_in_part(here):
    instance = {"probability": 1, "values": [[1, 1]] * 1000, "utilities": [500, 500]}
    verified(worked_example() | {"floor": 1, "instances": [instance]}, here)
    assert len(nashgym.report.plot_floor("floor.json").axes[0].images) == 128


def test_instances_must_announce_the_same_predictions(here):
    document = worked_example() | {"constraint": "free"}
    for instance, told in zip(document["instances"], ([1, 2], [2, 1]), strict=True):
        instance["predictions"] = told
    assert verified(document, here).problems == ["The instances announce different predictions."]


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("probability", -0.5, "instance 2: 'probability'"),
        ("utilities", [1, 0], "instance 2: 'utilities'"),
        ("values", [[1, 1]], "instance 2: its size"),
        ("values", [[1, "x"]], "not a number"),
    ],
)
def test_a_damaged_file_names_the_cause(key, value, cause, here):
    document = worked_example()
    document["instances"][1][key] = value
    with pytest.raises(nashgym.InputError, match=cause):
        verified(document, here)


@pytest.mark.parametrize(
    "game",
    [
        {"agents": 3, "items": 4},
        {"weights": [2, 1, 2], "items": 4},
        {"constraint": "non-extreme:epsilon=0.2,demand=0.2", "agents": 2, "items": 4},
        {"constraint": "impartial:ratio=3", "agents": 2, "items": 3},
    ],
    ids=str,
)
def test_the_floor_is_the_value_of_the_best_reply(game):
    found = nashgym.floor(**game, evaluations=40)
    assert 1.03 < found.floor <= best_reply(found.lottery) + 1e-6 < found.floor + 2e-3


@pytest.fixture(scope="module", params=CONSTRAINT_SPECS)
def saved(request, tmp_path_factory):
    """A floor that was found under each constraint, and its file."""
    found = nashgym.floor(request.param, 3, 4, evaluations=15)
    return found.floor, found.save(tmp_path_factory.mktemp("floor") / "floor.json")


@pytest.mark.slow
def test_a_floor_under_any_constraint_is_proved(saved):
    floor, path = saved
    check = nashgym.verify(path)
    assert (check.passed, check.floor) == (True, floor)


@pytest.mark.slow
def test_a_floor_under_any_constraint_is_reached_as_an_adversary(saved):
    floor, path = saved
    assert nashgym.attack("uniform", adversary=path).ratio >= floor


def test_it_finds_the_staircase():
    # Huang et al. 2023, Thm 19 gives (N!)^(1/N).
    assert nashgym.floor("free", 3, 3, evaluations=150).floor == pytest.approx(6 ** (1 / 3), 1e-3)


@pytest.mark.slow
def test_it_goes_beyond_the_staircase():
    # A third item allows the lottery of value √(16/7).
    assert nashgym.floor("free", 2, 3, evaluations=700).floor > 1.45


@pytest.fixture(scope="module")
def capped_folder(tmp_path_factory):
    """A folder with a user's constraint, and the floor that the command found under it."""
    folder = tmp_path_factory.mktemp("capped")
    code = "import numpy as np\ndef caps(values, history): return np.minimum(values, [1, 2])"
    (folder / "mine.py").write_text(code)
    command = "floor --constraint mine.py:caps --agents 2 --items 2 --evaluations 30 --json"
    (folder / "printed.json").write_text(printed_by(command, folder))
    return folder


@pytest.fixture
def capped(capped_folder, here):
    shutil.copytree(capped_folder, here, dirs_exist_ok=True)
    return json.loads((here / "printed.json").read_text())


@pytest.mark.slow
def test_a_users_constraint_need_not_treat_agents_alike(capped):
    assert capped["floor"] == pytest.approx(2**0.5, abs=0.01)


@pytest.mark.slow
def test_a_floors_file_does_not_import_a_users_constraint(capped, cli):
    assert "pass it as --constraint" in cli("verify floor.json").err


@pytest.mark.slow
@pytest.mark.parametrize(("constraint", "status"), [("mine.py:caps", 0), ("balanced:ratio=1", 1)])
def test_a_floor_is_verified_under_the_constraint_that_is_given(constraint, status, capped, cli):
    assert cli("verify floor.json --constraint", constraint).status == status


@pytest.mark.slow
def test_a_floor_under_a_users_constraint_has_a_page(capped, cli):
    assert cli("report floor.json").status == 0


def test_verify_says_when_floats_judged_a_floors_legality(here):
    def rounds(values, history):
        return values + 0 * np.sinh(values)

    (here / "floor.json").write_text(json.dumps(worked_example()))
    assert "floats judged it" in str(nashgym.verify("floor.json", constraint=rounds))
    assert "floats judged it" not in str(nashgym.verify("floor.json"))


def test_jobs_do_not_change_a_seeded_floor():
    one, other = (nashgym.floor(agents=3, items=4, evaluations=20, jobs=j) for j in (1, 2))
    assert np.array_equal(one.lottery.values, other.lottery.values)


@pytest.mark.slow
def test_cores_share_the_seconds():
    assert nashgym.floor(agents=2, items=3, seconds=0.5, jobs=2).floor > 1.05


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("floor --objective envy", "nash alone"),
        ("replay floor:free-2x2", "is a floor"),
        ("verify floor:free-2x22", "did you mean"),
        ("attack pace --adversary floor:free-3x3 --agents 2", "does not fit into"),
        ("attack pace --adversary floor:free-2x2 --constraint balanced", "does not fit balanced"),
    ],
)
def test_a_refusal_names_its_cause(command, cause, cli):
    assert cause in cli(command).err


@pytest.mark.slow
def test_ctrl_c_keeps_the_best_so_far(here):
    command = [*NASHGYM, "floor", "--agents", "2", "--items", "3", "--seconds", "100", "--json"]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    next(line for line in process.stderr if "trees" in line)
    process.send_signal(signal.SIGINT)
    result = json.loads(process.communicate(timeout=30)[0])
    assert process.returncode == 130
    assert nashgym.verify(result["file"]).floor == result["floor"]


# The larger ones take seconds each, so .ci/run proves them from the wheel.
SHIPPED = pytest.mark.parametrize(
    "known",
    [known for known in library() if known.name != "floor:free-8x7" and known.agents <= 16],
    ids=lambda known: known.name,
)


@SHIPPED
def test_a_shipped_floor_is_proved(known):
    check = nashgym.verify(known.name)
    assert (check.passed, check.floor) == (True, known.floor)


@SHIPPED
def test_no_built_in_beats_a_shipped_floor(known):
    for spec in ALLOCATORS.built_in if known.agents <= 5 else ["outlook"]:
        assert nashgym.attack(spec, adversary=known.name).ratio >= known.floor * (1 - 1e-9)


@pytest.mark.parametrize(("agents", "items"), [(3, 9), (6, 5), (7, 6), (5, 8)])
def test_a_floor_holds_in_a_larger_game(agents, items):
    larger = load_lottery("floor:balanced-1-3x4").enlarged(agents, items)
    check = nashgym.verify(nashgym.Floor(replace(larger, floor=1.0), 0, 0.0))
    assert check.passed
    assert check.floor == pytest.approx(larger.floor, rel=1e-9)


@pytest.mark.parametrize(
    ("constraint", "source"), [("predicted:over=2", "balanced"), ("free", "free")]
)
def test_a_game_gets_the_best_floor_of_the_constraints_within_it(constraint, source):
    assert floor_for(GameOptions(constraint, 4, 8).make()).constraint.name == source


@pytest.mark.parametrize(
    "options",
    [
        GameOptions("impartial", agents=4, items=8),
        GameOptions(agents=4, items=2),
        GameOptions(agents=4, items=8, objective="envy"),
        GameOptions(agents=2, items=8, weights=[1, 2]),
    ],
)
def test_no_floor_is_shown_where_none_is_known_to_hold(options):
    assert floor_for(options.make()) is None


def test_an_attack_gives_the_floor_of_its_game():
    weak = nashgym.attack("outlook", adversary="diagonal", items=8)
    assert weak.to_json()["floor"] == floor_for(GameOptions().make()).floor


def test_an_attack_below_the_floor_says_that_it_is_not_the_worst():
    assert "this is not the worst" in str(nashgym.attack("outlook", adversary="diagonal", items=8))


def test_a_curve_gives_the_floor_of_each_point(here):
    floor = floor_for(GameOptions().make()).floor
    assert (
        nashgym.growth("uniform", vary="agents=4", evaluations=9, out="g").points[0].floor == floor
    )


@pytest.mark.slow
def test_a_scorecard_shows_the_floor_of_each_game():
    floor = floor_for(GameOptions().make()).floor
    card = nashgym.stress("uniform", seconds=0.5, agents=[4], constraints=["balanced:ratio=1"])
    assert card.worst[0].floor == floor
    assert "(floor under any allocator)" in str(card)


@pytest.mark.parametrize(
    ("in_instance", "key", "value"),
    [
        (False, "supplies", [1, 5, 1]),
        (True, "supplies", [1, 5, 1]),
        (True, "supplies", [1, 1]),
        (False, "supply", [1, 5, 1]),
        (True, "capacities", [1, 5, 1]),
        (False, "budgets", [1, 3]),
        (False, "probabilities", [0.9, 0.1]),
        (True, "weights", [1, 3]),
        (True, "constraint", "free"),
        (True, "objective", "envy"),
        (True, "agents", 3),
    ],
)
def test_a_key_that_would_change_the_game_is_refused(in_instance, key, value, here):
    document = worked_example()
    (document["instances"][1] if in_instance else document)[key] = value
    with pytest.raises(nashgym.InputError, match=f"'{key}'"):
        verified(document, here)


def test_keys_that_change_nothing_are_taken(here):
    document = worked_example() | {"supplies": [1, 1, 1], "comment": "by derivation"}
    document["instances"][0] |= {"supplies": [1.0, 1.0, 1.0], "weights": [1, 1], "seed": 3}
    assert verified(document, here).passed


def test_too_many_instances_are_refused_before_they_are_parsed(here):
    # The text is cut off, which a parser would complain of.
    entries = '{"probability": 0},' * (MAX_INSTANCES + 1)
    (here / "floor.json").write_text('{"format": "nashgym-floor", "instances": [' + entries)
    with pytest.raises(nashgym.InputError, match="50,001 instances, and the limit is 50,000"):
        nashgym.verify("floor.json")


def test_a_floor_too_large_to_hold_is_not_enlarged():
    with pytest.raises(nashgym.InputError, match="too large to hold"):
        load_lottery("floor:balanced-1-8x9").enlarged(256, 512)


def test_a_floor_too_large_to_check_is_refused():
    larger = load_lottery("floor:free-3x4").enlarged(256, 512)
    with pytest.raises(nashgym.InputError, match="too large to check"):
        nashgym.verify(nashgym.Floor(larger, 0, 0.0))


def test_a_floor_too_large_to_play_is_refused():
    with pytest.raises(nashgym.InputError, match="too large to play"):
        nashgym.attack("pace", adversary="floor:balanced-1-8x9", agents=512, items=512)


@pytest.mark.slow
def test_an_enlarged_floor_is_never_in_memory_whole():
    nashgym.attack("uniform", adversary="floor:free-2x2")  # loads the kernels
    tracemalloc.start()
    try:
        found = nashgym.attack("uniform", adversary="floor:balanced-1-8x9", agents=64, items=512)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found.ratio >= load_lottery("floor:balanced-1-8x9").floor
    assert peak < 288 * 64 * 512 * 8 / 2  # half of the bytes of its 288 instances


def without_optional_modules(code):
    """Run code as on a Python that was built without the libraries that these modules need."""
    absent = ["_lzma", "_bz2", "_sqlite3", "_ssl", "_curses", "readline", "_tkinter", "_uuid"]
    start = f"import sys; sys.modules.update(dict.fromkeys({absent}))\n"
    return subprocess.run([sys.executable, "-c", start + code], capture_output=True, text=True)


@pytest.mark.slow
def test_every_module_imports_without_optional_modules():
    done = without_optional_modules(
        "import importlib, pkgutil, nashgym\n"
        "for module in pkgutil.walk_packages(nashgym.__path__, 'nashgym.'):\n"
        "    if '__main__' not in module.name and '.learned.' not in module.name:\n"
        "        importlib.import_module(module.name)"
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_without_lzma_an_attack_runs_and_says_why_it_shows_no_floor():
    done = without_optional_modules(
        "import nashgym; print(nashgym.attack('uniform', adversary='diagonal').to_json()['floor'])"
    )
    assert done.stdout.strip() == "None"
    assert "built without lzma" in done.stderr


@pytest.mark.slow
def test_without_lzma_a_shipped_floor_is_refused():
    done = without_optional_modules("import nashgym; nashgym.verify('floor:free-2x2')")
    assert "InputError: cannot open 'floor:free-2x2': this Python was built" in done.stderr
