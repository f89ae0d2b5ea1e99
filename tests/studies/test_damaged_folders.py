"""A sweep or a curve mends what a crash or a full disk has left, and leaves others' files alone."""

import shutil
from pathlib import Path

import pytest

import nashgym
from nashgym import InputError
from nashgym.storage.sweep_folder import VERSION

PLAN = {"allocators": "uniform", "agents": [2, 3], "items": 3, "evaluations": 20}
DAMAGE = {
    "missing": lambda path: path.unlink(),
    "empty": lambda path: path.write_bytes(b""),
    "cut off": lambda path: path.write_bytes(path.read_bytes()[: path.stat().st_size // 2]),
    "zeros": lambda path: path.write_bytes(bytes(path.stat().st_size)),
}

pytestmark = pytest.mark.usefixtures("here")


@pytest.fixture(params=DAMAGE)
def damage(request):
    return lambda pattern: DAMAGE[request.param](min(Path("out").glob(pattern)))


def sweep(plan=PLAN, **options):
    return nashgym.sweep(plan, "out", jobs=1, **options)


@pytest.mark.parametrize(
    ("file", "ran"), [("cells/*", 1), ("instances/*", 1), ("sweep.json", 0), ("results.csv", 0)]
)
@pytest.mark.slow
def test_a_sweep_runs_only_the_cell_of_a_damaged_file_again(file, ran, damage):
    sweep()
    table = Path("out/results.csv").read_text()
    damage(file)
    assert (sweep().ran, Path("out/results.csv").read_text()) == (ran, table)


@pytest.mark.slow
def test_a_cell_with_a_wrong_field_runs_again_with_a_note():
    sweep()
    cell = min(Path("out/cells").iterdir())
    cell.write_text(cell.read_text().replace('"ratio":', '"ratio": "x", "was":'))
    assert "1 of 2 cells had a missing or damaged file" in str(sweep())


def test_a_cell_of_a_newer_version_is_refused():
    sweep()
    cell = min(Path("out/cells").iterdir())
    cell.write_text(cell.read_text().replace(f'"version": {VERSION}', '"version": 99'))
    with pytest.raises(InputError, match="newer"):
        sweep()


@pytest.mark.slow
def test_a_damaged_fault_is_written_again(damage, source_file):
    plan = PLAN | {"agents": 2, "allocators": source_file("def rule(v, u): 1 / 0") + ":rule"}
    sweep(plan)
    damage("faults/*")
    assert nashgym.load(Path("out", sweep(plan).rows[0]["fault"])).agents == 2


@pytest.mark.slow
def test_a_cell_with_a_damaged_policy_trains_again():
    plan = {"allocators": "uniform", "agents": 2, "items": 2, "adversaries": "ars", "steps": 10}
    sweep(plan)
    for file in sorted(Path("out").glob("policies/*/*")):
        DAMAGE["cut off"](file)
        assert sweep(plan).ran == 1


@pytest.mark.parametrize("file", ["cells/*", "instances/*", "sweep.json", "growth.json"])
@pytest.mark.slow
def test_a_curve_is_mended(file, damage):
    options = {"vary": "agents=2,3", "evaluations": 40, "out": "out", "jobs": 1}
    nashgym.growth("uniform", **options)
    damage(file)
    curve = nashgym.growth("uniform", **options)
    assert [nashgym.load(Path("out", point.file)).agents for point in curve.points] == [2, 3]


@pytest.mark.parametrize("file", ["sweep.json", "results.csv"])
def test_a_file_that_no_sweep_wrote_is_kept(file):
    Path("out").mkdir()
    Path("out", file).write_text("my notes")
    with pytest.raises(InputError, match=file):
        sweep()
    assert Path("out", file).read_text() == "my notes"


@pytest.mark.parametrize("folder", ["out", "out/cells"])
@pytest.mark.parametrize("when", [0.5, 1])
def test_a_sweep_notices_that_its_folder_has_gone(folder, when):
    with pytest.raises(InputError, match=r"removed.* while the sweep ran"):
        sweep(progress=lambda done, _: done == when and shutil.rmtree(folder))
