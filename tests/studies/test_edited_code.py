"""A result is reused only while its code is unchanged, and the code that is played is the latest.

The rules give each of two agents the share SHARE of everything. On the diagonal instance the
optimum gives each agent all that it values, so the ratio is 1 / SHARE.
"""

import importlib
import os
import sys
import textwrap
from importlib import metadata
from pathlib import Path
from types import ModuleType

import pytest

import nashgym
from nashgym import InputError
from nashgym.allocators.base import ALLOCATORS
from nashgym.processes import workers
from nashgym.studies.sweep.plan import read_plan

GAME = {"agents": 2, "items": 2, "evaluations": 1}
PLAN = GAME | {"adversaries": "diagonal"}
AT_THE_TOP = "from knob import SHARE\ndef rule(v, u): return [SHARE] * 2"
INSIDE = "def rule(v, u):\n    import knob\n    return [knob.SHARE] * 2"

BY_SPEC = """
import importlib.util
def load(path):
    spec = importlib.util.spec_from_file_location('knob', path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
"""
LATE_PATH = (
    "def rule(v, u):\n    import sys\n    sys.path.append('lib')\n" + INSIDE.split("\n", 1)[1]
)
RUN_PATH = "import runpy\ndef rule(v, u): return [runpy.run_path({})['SHARE']] * 2"

# The spec, the file that holds SHARE, and the other files.
LAYOUTS = {
    "at the top": ("mine.py:rule", "knob.py", {"mine.py": AT_THE_TOP}),
    "inside the rule": ("mine.py:rule", "knob.py", {"mine.py": INSIDE}),
    "by module": ("mine:rule", "knob.py", {"mine.py": AT_THE_TOP}),
    "at second hand": (
        "mine.py:rule",
        "knob.py",
        {"mine.py": "from between import rule", "between.py": AT_THE_TOP},
    ),
    "relative": (
        "kit.rules:rule",
        "kit/knob.py",
        {"kit/__init__.py": "", "kit/rules.py": AT_THE_TOP.replace("knob", ".knob")},
    ),
    "relative and late": (
        "kit.rules:rule",
        "kit/knob.py",
        {"kit/__init__.py": "", "kit/rules.py": INSIDE.replace("import", "from . import")},
    ),
    "a bare folder": (
        "mine.py:rule",
        "kit/knob.py",
        {"mine.py": INSIDE.replace("import", "from kit import")},
    ),
    "a computed name": (
        "mine.py:rule",
        "knob.py",
        {"mine.py": "k = __import__('kn' + 'ob')\ndef rule(v, u): return [k.SHARE] * 2"},
    ),
    "an extended path": (
        "mine.py:rule",
        "lib/knob.py",
        {"mine.py": f"import sys\nsys.path.append('lib')\n{AT_THE_TOP}"},
    ),
    "a path extended inside the rule": ("mine.py:rule", "lib/knob.py", {"mine.py": LATE_PATH}),
    "a file's spec at the top": (
        "mine.py:rule",
        "lib/knob.py",
        {"mine.py": f"{BY_SPEC}SHARE = load('lib/knob.py').SHARE\nrule = lambda v, u: [SHARE] * 2"},
    ),
    "a file's spec in another module": (
        "mine.py:rule",
        "lib/knob.py",
        {
            "between.py": BY_SPEC,
            "mine.py": "from between import load\n"
            "rule = lambda v, u: [load('lib/knob.py').SHARE] * 2",
        },
    ),
    "a file that is run": (
        "mine.py:rule",
        "lib/knob.py",
        {"mine.py": RUN_PATH.format("'lib/knob.py'")},
    ),
    "a path joined to the rule's own": (
        "rules/mine.py:rule",
        "lib/deep/knob.py",
        {
            "rules/mine.py": "from pathlib import Path\n"
            + RUN_PATH.format("Path(__file__).parents[1] / 'lib' / 'deep' / 'knob.py'")
        },
    ),
    "a formatted file name": (
        "mine.py:rule",
        "lib/knob2.py",
        {"mine.py": RUN_PATH.format("f'lib/knob{len(v)}.py'")},
    ),
}


@pytest.fixture(autouse=True)
def own_modules(here, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    yield
    for name in list(sys.modules):
        if name.partition(".")[0] in ("mine", "knob", "between", "kit"):
            del sys.modules[name]
    sys.path_importer_cache.pop("lib", None)


def write(name, text):
    """Every file has the same time, as after edits within one second."""
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(textwrap.dedent(text))
    os.utime(name, (1e9, 1e9))


def set_share(share, name="knob.py"):
    write(name, f"SHARE = {share:.2f}")


def swept(allocator, **options):
    result = nashgym.sweep(PLAN | {"allocators": allocator}, "out", jobs=1, **options)
    return result.ran, pytest.approx(result.rows[0]["ratio"])


def attacked(allocator):
    return pytest.approx(nashgym.attack(allocator, adversary="diagonal", **GAME).ratio)


RARE_LAYOUTS = (
    "a file's spec in another module",
    "a path joined to the rule's own",
    "a formatted file name",
)


@pytest.fixture(
    params=[
        pytest.param(name, marks=[pytest.mark.slow] * (name in RARE_LAYOUTS)) for name in LAYOUTS
    ]
)
def layout(request):
    spec, knob, files = LAYOUTS[request.param]
    for name, text in files.items():
        write(name, text)
    return spec, knob


@pytest.mark.slow
def test_a_sweep_runs_a_cell_again_after_an_edit_and_only_then(layout):
    spec, knob = layout
    outcomes = []
    for share in (0.5, 0.5, 0.25, 0.5):
        set_share(share, knob)
        outcomes.append(swept(spec))
        attacked(spec)  # which makes the late imports in this process
    assert outcomes == [(1, 2), (0, 2), (1, 4), (0, 2)]


def test_an_attack_plays_the_edited_code(layout):
    spec, knob = layout
    for share in (0.5, 0.25, 0.5):
        set_share(share, knob)
        assert attacked(spec) == 1 / share


@pytest.mark.slow
def test_a_curve_is_drawn_anew_after_an_edit():
    write("mine.py", INSIDE)
    for share in (0.5, 0.25):
        set_share(share)
        curve = nashgym.growth("mine.py:rule", agents=2, vary="items=2", evaluations=20, out="out")
        assert curve.points[0].ratio == pytest.approx(1 / share)


def test_each_rule_that_shares_a_module_sees_its_edit():
    write("mine.py", AT_THE_TOP)
    write("between.py", AT_THE_TOP)
    for share in (0.5, 0.25):
        set_share(share)
        assert [attacked("mine.py:rule"), attacked("between.py:rule")] == [1 / share] * 2


def test_a_module_that_the_program_imported_before_the_edit_is_imported_again():
    write("mine.py", AT_THE_TOP)
    set_share(0.5)
    importlib.import_module("knob")
    set_share(0.25)
    assert swept("mine.py:rule") == (1, 4)


def test_a_constant_that_the_program_sets_is_played_and_makes_a_new_cell():
    write("mine.py", INSIDE)
    set_share(0.5)
    knob = importlib.import_module("knob")
    swept("mine.py:rule")
    knob.SHARE = 0.25
    assert swept("mine.py:rule") == (1, 4)


@pytest.mark.parametrize("forks", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_an_edit_during_a_sweep_is_not_played_under_the_old_fingerprint(forks, monkeypatch):
    if not forks:
        monkeypatch.setattr(workers, "_can_fork", lambda: False)
    write("mine.py", INSIDE)
    set_share(0.5)
    # The larger game waits for the smaller, so its worker starts after the edit.
    plan = {"allocators": "mine.py:rule", "agents": 2, "items": [2, 3], "evaluations": 20}
    result = nashgym.sweep(plan, "out", jobs=1, progress=lambda *_: set_share(0.25))
    assert [row["ratio"] for row in result.rows] == pytest.approx([2, 2])


@pytest.mark.parametrize(
    ("axis", "text"),
    [
        ("constraints", "def part(item, history):\n    import knob\n    return item"),
        ("objectives", "def part(values, shares):\n    import knob\n    return 1.0"),
        ("adversaries", "def part(agents, items):\n    import knob\n    yield [1] * agents"),
        ("adversaries", "def part(observation):\n    import knob"),
        (
            "adversaries",
            "from nashgym.adversaries.base import Adversary\n"
            "class part(Adversary):\n    def run(self, search): import knob",
        ),
    ],
)
def test_an_edit_under_any_part_makes_a_new_cell(axis, text):
    write("mine.py", text)
    ids = []
    for share in (0.5, 0.25, 0.5):
        set_share(share)
        ids.append(read_plan(PLAN | {"allocators": "uniform", axis: "mine.py:part"}).cells[0].id)
    assert ids[0] == ids[2] != ids[1]


def test_a_changed_plugin_makes_a_new_cell(here, monkeypatch):
    write("site-packages/kit/__init__.py", AT_THE_TOP.replace("knob", ".knob"))
    monkeypatch.syspath_prepend(here / "site-packages")
    point = metadata.EntryPoint("theirs", "kit:rule", "nashgym.allocators")
    monkeypatch.setitem(ALLOCATORS.plugins, "theirs", point)
    for share in (0.5, 0.25):
        set_share(share, "site-packages/kit/knob.py")
        assert swept("theirs") == (1, 1 / share)


@pytest.fixture
def two_folders():
    for folder, share in (("a", 0.5), ("b", 0.25)):
        write(f"{folder}/mine.py", AT_THE_TOP)
        set_share(share, f"{folder}/knob.py")


def test_a_rule_gets_the_module_beside_it(two_folders):
    assert [attacked(f"{folder}/mine.py:rule") for folder in "aba"] == [2, 4, 2]


def test_a_plan_with_two_modules_of_one_name_is_refused(two_folders):
    with pytest.raises(InputError, match="both imported as knob"):
        swept(["a/mine.py:rule", "b/mine.py:rule"])


@pytest.fixture
def notebook(monkeypatch):
    """Runs a cell in a `__main__` that has no file, and returns the `rule` that is defined."""
    main = ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", main)

    def run(text):
        exec(compile(text, f"<cell {len(text)}>", "exec"), vars(main))
        return main.rule

    return run


NOTEBOOK_RULES = {
    "a literal": "def rule(v, u): return [{0}] * 2",
    "a global": "SHARE = {0}\ndef rule(v, u): return [SHARE] * 2",
    "another function": "def share(): return {0}\ndef rule(v, u): return [share()] * 2",
    "an array": "import numpy\nSHARES = numpy.full(2, {0})\nrule = lambda v, u: SHARES.copy()",
    "a class": "class rule:\n    x = {0}\n    def allocate(self, v, u): return [self.x] * 2",
    "an object": (
        "import dataclasses\n@dataclasses.dataclass\nclass Rule:\n    share: float\n"
        "    def allocate(self, v, u): return [self.share] * 2\nrule = Rule({0})"
    ),
}


@pytest.mark.parametrize("by_name", [False, True])
@pytest.mark.parametrize("kind", NOTEBOOK_RULES)
@pytest.mark.slow
def test_a_notebooks_rule_is_swept_again_after_an_edit_and_only_then(kind, by_name, notebook):
    outcomes = []
    for moved, share in enumerate((0.5, 0.5, 0.25)):
        rule = notebook("\n" * moved + NOTEBOOK_RULES[kind].format(share))
        outcomes.append(swept("__main__:rule" if by_name else [rule]))
    assert outcomes == [(1, 2), (0, 2), (1, 4)]


def test_a_notebooks_rule_sees_an_edit_of_its_late_import(notebook):
    rule = notebook(INSIDE)
    for share in (0.5, 0.25):
        set_share(share)
        assert swept(rule) == (1, 1 / share)
        attacked(rule)


@pytest.mark.parametrize("text", [LATE_PATH, RUN_PATH.format("'lib/knob.py'")], ids=["path", "run"])
def test_a_notebooks_rule_sees_an_edit_of_a_file_that_it_loads_by_path(text, notebook):
    rule = notebook(text)
    outcomes = []
    for share in (0.5, 0.5, 0.25):
        set_share(share, "lib/knob.py")
        outcomes.append(swept(rule))
        attacked(rule)
    assert outcomes == [(1, 2), (0, 2), (1, 4)]


def test_a_rule_that_chooses_between_folders_gets_the_one_that_it_chose():
    write("mine.py", LATE_PATH.replace("'lib'", "'a' if len(v) == 3 else 'lib'"))
    set_share(0.5, "a/knob.py")
    set_share(0.25, "lib/knob.py")
    assert swept("mine.py:rule") == (1, 4)


def test_an_edit_of_a_file_that_the_rule_does_not_name_keeps_the_cell():
    write("mine.py", LATE_PATH)
    set_share(0.5, "lib/knob.py")
    swept("mine.py:rule")
    set_share(0.25, "lib/other.py")
    assert swept("mine.py:rule") == (0, 2)


@pytest.mark.slow
def test_an_object_that_holds_an_edited_module_gets_a_note(notebook):
    set_share(0.5)
    rule = notebook("import knob\ndef rule(v, u): return [knob.SHARE] * 2")
    set_share(0.25)
    assert "edited after its import" in str(nashgym.sweep(PLAN | {"allocators": rule}, "out"))


def test_a_notebooks_rule_has_a_curve_by_name(notebook):
    for share in (0.5, 0.25):
        notebook(NOTEBOOK_RULES["a global"].format(share))
        curve = nashgym.growth("__main__:rule", agents=2, vary="items=2", evaluations=20, out="out")
        assert curve.points[0].ratio == pytest.approx(1 / share)


def test_two_functions_of_one_name_are_refused():
    with pytest.raises(InputError, match="both called"):
        swept([lambda v, u: [0.5] * 2, lambda v, u: [0.25] * 2])
