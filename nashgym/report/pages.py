"""One self-contained HTML page for each kind of result."""

import base64
import contextlib
import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.arrays import Json
from nashgym.core.display import Alert, Block, as_html, counted, printable, ratio_text
from nashgym.core.errors import InputError, require
from nashgym.core.instance import Instance, is_told_totals, origin_of
from nashgym.disk.atomic import PathLike, check_writable, write_atomically
from nashgym.files import load
from nashgym.game.lottery import Lottery
from nashgym.numeric.meter import UnprovedError
from nashgym.objectives.base import OBJECTIVES
from nashgym.proofs.exact_play import QUICK_EFFORT
from nashgym.proofs.floor_proof import prove_floor
from nashgym.report.floor_figure import lottery_figure
from nashgym.report.instance_figures import plot_over_time
from nashgym.report.latex import latex_table
from nashgym.report.policy_figure import plot_policy
from nashgym.report.run_figures import (
    plot_growth,
    plot_learning,
    plot_stress,
    plot_sweep,
    plot_training,
)
from nashgym.report.style import ZERO_COLOUR, figure_bytes
from nashgym.report.view import View, recorded_replay
from nashgym.results import growth, narration, scorecard
from nashgym.results.floor import Floor, FloorVerification, floor_text, game_text
from nashgym.results.joint import JointReplay
from nashgym.results.learning import Learning
from nashgym.results.replay import Replay, WrongPredictions
from nashgym.results.stored import FolderResult, load_result
from nashgym.results.sweep import Sweep, game_label, outcome_text
from nashgym.results.training import Training
from nashgym.storage import sweep_folder
from nashgym.studies.evaluation import source_of
from nashgym.studies.replay import replay, verify_instance
from nashgym.studies.stored_game import as_played_under
from nashgym.usercode.calls import watched
from nashgym.usercode.objectives import ObjectiveLike
from nashgym.usercode.rules import AllocatorLike, is_plain_data
from nashgym.version import __version__

_ASSETS = Path(__file__).parent / "assets"
# Curves over time say little of a short stream, and each of their points is a solve.
_LEAST_CURVE_ITEMS = 100
_MOST_CURVE_VALUES = 2_000_000
_CURVE_POINTS = 25
_MOST_CHECKED_VALUES = 50_000  # the exact check of more would take over a second
_RAMP_COLOURS = 64  # enough to look continuous


@dataclass
class _Page:
    """What a page shows. `grid` has a row of (text, index of a view or None) under each label."""

    title: str
    blocks: list[Block] = field(default_factory=list)
    figures: list[tuple[str, Figure]] = field(default_factory=list)
    views: list[Json] = field(default_factory=list)
    grid_header: list[str] = field(default_factory=list)
    grid: dict[str, list[tuple[str, int | None]]] = field(default_factory=dict)
    after: list[Block] = field(default_factory=list)
    first_view: int | None = None  # if set, this view comes before the grid

    def add_view(self, played: Replay, *extra: Block) -> int:
        self.views.append(View.of(played).to_json(list(filter(None, extra))))
        return len(self.views) - 1


@watched
def write_report(
    source: Any,
    out: PathLike,
    *,
    allocator: AllocatorLike | None = None,
    objective: ObjectiveLike | None = None,
    weights: ArrayLike | None = None,
    overwrite: bool = False,
    patience: float | None = None,
) -> Path:
    """Write a page that works offline.

    Args:
        source: the result of `replay`, `attack`, `floor`, `stress`, `train`, `sweep` or `growth`,
            the file or folder that one of them wrote, or anything that `load` reads.
        out: the path of the page. For an instance, a .tex path gets `latex_table` instead.
        allocator, objective, weights: for an instance, in place of those that it records.
        overwrite: replace an existing page.
        patience: the seconds after which one call into your own code is a hang; 20 by default.
    """
    require(
        Path(out).suffix.lower() not in (".png", ".pdf", ".svg", ".jpg"),
        f"a report is an HTML page, not {Path(out).name}; a figure is saved by save_figure",
    )
    check_writable(out, overwrite=overwrite)
    is_table = Path(out).suffix.lower() == ".tex"
    result = getattr(source, "replay", source)
    if not isinstance(result, Floor | Replay | JointReplay | FolderResult):
        result = load_result(result)
    if isinstance(result, Floor | Lottery):
        require(not (allocator or objective) and weights is None, "a floor's page takes no options")
        require(not is_table, "a LaTeX table is of one instance, not a floor")
        return write_atomically(out, _render(_floor_page(result)), overwrite=overwrite)
    if isinstance(result, Instance):
        result = replay(result, allocator, objective=objective, weights=weights)
    elif not is_table:
        require(weights is None, "--weights is for an instance")
        require(
            isinstance(result, Training) or not (allocator or objective),
            "--allocator and --objective are for an instance",
        )
    if is_table:
        require(
            isinstance(result, Replay | JointReplay),
            "a LaTeX table is of one instance; give the file of one",
        )
        return write_atomically(out, latex_table(result), overwrite=overwrite)
    return write_atomically(out, _render(_page(result, allocator, objective)), overwrite=overwrite)


def _page(
    result: Replay | JointReplay | FolderResult,
    allocator: AllocatorLike | None,
    objective: ObjectiveLike | None,
) -> _Page:
    match result:
        case Replay():
            return _instance_page(result)
        case JointReplay():
            return _joint_page(result)
        case Sweep():
            return _sweep_page(result)
        case growth.Growth():
            return _growth_page(result)
        case scorecard.Scorecard():
            return _stress_page(result)
        case Training():
            return _training_page(result, allocator, objective)
        case Learning():
            return _learning_page(result)


def _instance_page(played: Replay) -> _Page:
    page = _Page(f"A replay of {played.full_spec}", _checks_of(played))
    instance = played.instance
    constraint = origin_of(instance).constraint
    page.add_view(played, f"Its game is {constraint}." if constraint else "")
    if instance.items >= _LEAST_CURVE_ITEMS and instance.values.size <= _MOST_CURVE_VALUES:
        page.figures.append(
            ("Regret, envy and spending over time", plot_over_time(played, _CURVE_POINTS))
        )
    page.after = [
        narration.agent_table(played),
        narration.measures_line(played.measures),
        narration.instance_line(instance, played.optimum),
    ]
    return page


def _joint_page(together: JointReplay) -> _Page:
    page = _Page(f"A replay of {len(together.replays)} allocators", together.verdict())
    page.grid_header = ["allocator", "its play"]
    for place, played in enumerate(together.replays, 1):
        view = page.add_view(played, *_checks_of(played))
        page.grid[f"{place}. {played.full_spec}"] = [(ratio_text(played.ratio), view)]
    return page


def _checks_of(played: Replay) -> list[Block]:
    """Return what `verify` says of the instance, or if that cannot run, what floats can tell."""
    instance = played.instance
    spec = origin_of(instance).constraint or "free"
    if not CONSTRAINTS.is_built_in(spec):
        return [Alert(f"This page has not checked it under {spec}; run verify with --constraint.")]
    constraint = CONSTRAINTS.make(spec)
    source = source_of(played)
    if source and instance.values.size <= _MOST_CHECKED_VALUES and not played.is_randomised:
        with contextlib.suppress(UnprovedError):
            check = verify_instance(
                instance, source.rule, constraint, source.objective, effort=QUICK_EFFORT
            )
            verdict = "It passes verify." if check.passed else Alert("It does NOT pass verify.")
            return [verdict, *map(Alert, check.problems + check.caveats)]
    blocks: list[Block] = []
    told = as_played_under(instance, constraint)
    if violation := constraint.violation(told):
        blocks.append(Alert(f"Illegal under {spec}: {violation}."))
    elif not is_told_totals(told) and (misprediction := constraint.misprediction(told)):
        blocks.append(Alert(f"No game of {spec} predicts this badly: {misprediction}."))
    return [*blocks, "This page has checked it only in floats; verify checks it exactly."]


def _floor_page(source: Floor | Lottery) -> _Page:
    lottery = source.lottery if isinstance(source, Floor) else source
    page = _Page("A floor under every allocator")
    if CONSTRAINTS.is_built_in(lottery.constraint):
        constraint = CONSTRAINTS.make(lottery.constraint)
        proof = prove_floor(replace(lottery, constraint=constraint.spec), constraint)
        page.blocks = FloorVerification.of(proof).summary()
        passed: bool | None = proof.passed
    else:
        unchecked = "This page has not checked it; run verify with your own --constraint."
        page.blocks = [game_text(lottery), f"Floor: {floor_text(lottery.floor)}", Alert(unchecked)]
        passed = True if isinstance(source, Floor) else None
    figure = lottery_figure(lottery, passed)
    page.figures.append(("The lottery, in which equal beginnings share a path", figure))
    return page


def _sweep_page(sweep: Sweep) -> _Page:
    page = _Page(f"Sweep {sweep.folder.resolve().name}")
    files = sweep_folder.Store(sweep.folder)
    page.blocks = [
        f"{counted(len(sweep.rows), 'cell')}. "
        "An entry is the worst ratio over seeds and adversaries.",
        *sweep.alerts(),
    ]
    page.after = sweep.premises()
    cells = {id(row): cell for row, cell in zip(sweep.rows, files.planned(), strict=False)}
    hardest = sweep.hardest()
    page.grid_header = ["game", *hardest]
    for game in dict.fromkeys(map(game_label, sweep.rows)):
        page.grid[game] = []
        for row in (games[game] for games in hardest.values()):
            view = None
            cell = cells[id(row)]
            if row["instance"] and (result := files.result(cell)):
                instance = load(files.instance_path(cell))
                played = _cell_replay(instance, result)
                found = f"Found by {cell.adversary} with seed {cell.seed} under {cell.constraint}: "
                found += row["instance"]
                is_conjectured = row["bound"] and not played.bounds
                conjecture = f"Conjecture: {row['bound']:.5g}" if is_conjectured else ""
                view = page.add_view(played, conjecture, found)
            page.grid[game].append((outcome_text(row), view))
    page.figures.append(("The worst ratio found against the number of agents", plot_sweep(sweep)))
    return page


def _growth_page(curve: growth.Growth) -> _Page:
    page = _Page(f"Growth of {curve.allocator}", curve.summary())
    files = sweep_folder.Store(curve.folder)
    page.figures.append((f"The worst ratio found against {curve.key}", plot_growth(curve)))
    page.grid_header = [curve.key, "its hardest instance"]
    cells = {files.instance_path(cell): cell for cell in files.planned()}
    for point in curve.found:
        path = curve.folder / str(point.file)
        result = files.result(cells[path]) if path in cells else None
        if result is None:
            raise InputError(f"{path} or its cell is missing; run growth again to restore it")
        played = _cell_replay(load(path), result)
        view = page.add_view(played, f"Saved as {point.file}.", *narration.on_doubts(point.doubts))
        doubt = narration.IN_DOUBT if point.doubts else ""
        page.grid[f"{point.value:g}"] = [(ratio_text(point.ratio) + doubt, view)]
    return page


def _cell_replay(instance: Instance, result: Json) -> Replay:
    stored = result.get("wrong_predictions")
    wrong = WrongPredictions.from_json(stored) if stored else None
    return recorded_replay(instance, np.array(result["shares"]), wrong)


def _stress_page(card: scorecard.Scorecard) -> _Page:
    verdict = card.verdict()
    page = _Page(
        f"Stress test of {card.full_spec(card.allocator)}",
        verdict,
        after=card.summary()[len(verdict) :],
    )
    cases = card.cases
    sizes = sorted({case.agents for case in cases})
    page.grid_header = ["its worst instances", *(f"{agents} agents" for agents in sizes)]
    for case in cases:
        played = recorded_replay(case.instance, case.shares, case.wrong_predictions)
        view = page.add_view(
            played,
            f"Found under {case.game}" + (f", by {case.found_by}." if case.found_by else "."),
            "An estimate." if card.randomised else "",
            "It has passed no exact check yet." if case.verified is False else "",
            *narration.on_doubts(case.doubts),
        )
        row = page.grid.setdefault(case.game, [("–", None)] * len(sizes))
        wrong = narration.ON_WRONG_PREDICTIONS if case.wrong_predictions else ""
        doubt = narration.IN_DOUBT if case.doubts else ""
        row[sizes.index(case.agents)] = ratio_text(case.ratio) + wrong + doubt, view
    if cases:
        page.first_view = int(np.argmax([case.ratio or np.inf for case in cases]))
        page.figures.append(
            ("The worst ratio found against the number of agents", plot_stress(card))
        )
    return page


def _training_page(
    training: Training, allocator: AllocatorLike | None, objective: ObjectiveLike | None
) -> _Page:
    page = _Page(f"Training run {training.folder.resolve().name}", training.summary())
    page.figures.append(("The learning curve", plot_training(training, allocator)))
    origin = origin_of(training.hardest)
    has_allocator = allocator or is_plain_data(str(origin.allocator))
    has_objective = objective or OBJECTIVES.is_built_in(str(origin.objective))
    if not (has_allocator and has_objective):
        advice = "To see the hardest instance played, name your own --allocator or --objective."
        page.blocks.append(Alert(advice))
        return page
    played = replay(training.hardest, allocator, objective=objective)
    page.add_view(played, "This is the hardest instance met in training.")
    run = training.run
    is_built_in = CONSTRAINTS.is_built_in(run.constraint) and OBJECTIVES.is_built_in(run.objective)
    if run.sizes and is_built_in:
        page.figures.append(("What it plays in larger games", plot_policy(training, allocator)))
    return page


def _learning_page(learning: Learning) -> _Page:
    page = _Page(f"The learned allocator {learning.folder.resolve().name}", learning.summary())
    if learning.run.curve:
        page.figures.append(("The worst ratio known, round by round", plot_learning(learning)))
    page.grid_header = ["", *(size.label for size in learning.sizes)]
    for size in learning.sizes:
        file = learning.folder / size.file
        view = page.add_view(replay(file, learning.folder)) if file.is_file() else None
        if view is None:
            page.blocks.append(Alert(f"The folder no longer has {size.file}."))
        page.grid.setdefault("its worst instances", []).append((ratio_text(size.ratio), view))
    return page


def _render(page: _Page) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_ASSETS), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"printable": printable, "blocks": as_html}
    script = (_ASSETS / "viewer.js").read_text(encoding="utf-8")
    ramps = {
        name: [to_hex(colormaps[name](x)) for x in np.linspace(0, 1, _RAMP_COLOURS)]
        for name in ("viridis", "Blues")
    }
    return environment.get_template("page.html").render(
        page=page,
        figures=[
            (caption, _base64(figure_bytes(figure, "svg"))) for caption, figure in page.figures
        ],
        data={
            "views": page.views,
            "ramps": ramps,
            "zero": ZERO_COLOUR,
            "first": page.first_view or 0,
        },
        script=script,
        script_hash=_base64(hashlib.sha256(script.encode()).digest()),
        version=__version__,
    )


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()
