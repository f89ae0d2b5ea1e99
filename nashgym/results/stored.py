"""The one reader of stored results."""

import math
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Any, TypeVar, cast

import numpy as np

from nashgym.adversaries.learned import folder as policy_folder
from nashgym.allocators import network_file
from nashgym.core.arrays import Floats, Json
from nashgym.core.errors import InputError, require
from nashgym.core.instance import Instance
from nashgym.disk.atomic import PathLike
from nashgym.disk.documents import as_declared, as_record, reading
from nashgym.files import load
from nashgym.game.lottery import Lottery
from nashgym.results import growth, scorecard, scorecard_folder
from nashgym.results.growth import Growth
from nashgym.results.learning import Learning, LearningRun
from nashgym.results.scorecard import Scorecard
from nashgym.results.sweep import Sweep
from nashgym.results.training import Training
from nashgym.storage import sweep_folder
from nashgym.storage.floor_library import load_lottery, names_floor
from nashgym.storage.instance_json import from_document

FolderResult = Growth | Sweep | Scorecard | Training | Learning
Result = TypeVar("Result", Growth, Sweep, Scorecard, Training, Learning)


def load_result(source: Any) -> FolderResult | Lottery | Instance:
    """Return what a folder or a file holds, with each field checked against its declared type.

    A folder may be given by its record, such as stress.json. Anything else goes to `load`.
    """
    if names_floor(source):
        return load_lottery(source)
    if not isinstance(source, str | Path):
        return load(source)
    path = Path(source)
    for record, read in _FOLDERS.values():
        if path.name == record:
            return read(path.parent)
        if (path / record).is_file():
            return read(path)
    require(
        not path.is_dir() or any(path.glob("*.csv")),
        f"{source} is not a folder that stress, train, learn, sweep or growth wrote",
    )
    return load(source)


def refuse_other_kinds(folder: Path, kind: type[Result]) -> None:
    """Raise unless `folder` can be one of this kind. Another kind's files are never replaced."""
    require(folder.is_dir() or not folder.exists(), f"{folder} is a file; --out takes a folder")
    for other, (record, _) in _FOLDERS.items():
        require(
            other is kind or not (folder / record).is_file(),
            f"{folder} holds another command's result, in {record}; use another --out",
        )


def load_as(kind: type[Result], source: Result | PathLike) -> Result:
    """Return the result of this kind that a folder holds, or `source` if it already is one."""
    if isinstance(source, kind):
        return source
    _, read = _FOLDERS[kind]
    return cast(Result, read(Path(cast(PathLike, source))))


@dataclass
class _StoredBound:
    """The keys of `Bound.to_json` that a curve shows."""

    formula: str
    kind: str
    source: str
    value: float | None
    exceeded: bool
    refuted: bool


def _read_growth(folder: Path) -> Growth:
    with reading(folder / growth.RECORD, growth.FORMAT, growth.VERSION) as document:
        curve = as_record(Growth, document, given={"folder": folder})
        require(curve.points, "'points' is empty")
        for index, point in enumerate(curve.points):
            where = f"points[{index}]"
            require(point.ratio is None or point.ratio > 0, f"'{where}.ratio' must be positive")
            for number, bound in enumerate(point.bounds):
                as_record(_StoredBound, bound, where=f"{where}.bounds[{number}]")
        return curve


def _read_sweep(folder: Path) -> Sweep:
    store = sweep_folder.Store(folder)
    return Sweep(folder, [store.row(cell, store.result(cell)) for cell in store.planned()])


def _read_scorecard(folder: Path) -> Scorecard:
    record = folder / scorecard_folder.RECORD
    with reading(record, scorecard.FORMAT, scorecard.VERSION) as document:
        if document["version"] == 1:
            document["weighted"] = []
        if document["version"] <= 2:
            document |= {"further": [], "left_out": {}, "parameters": {}, "max_ratio": None}
        document = {"required": None, "breach_searches": {}} | document
        large = _take_large_cases(document, folder)
        card = as_record(Scorecard, document, parsers={Instance: from_document})
        for (name, index), arrays in large.items():
            cases = getattr(card, name)
            cases[index] = replace(cases[index], **arrays)
        for game, cases in card.by_game().items():
            require(
                len({frozenset(case.rivals) for case in cases}) == 1,
                f"the games of {game} have different rivals",
            )
        inputs = {tuple(ratios) for ratios in card.average.values()}
        require(len(inputs) <= 1, "the rows of 'average' have different inputs")
        return card


def _take_large_cases(document: Json, folder: Path) -> dict[tuple[str, int], Json]:
    """Return the instances and shares that a scorecard leaves to files, and put in stand-ins."""
    large = {}
    for name in scorecard_folder.CASE_LISTS:
        for index, case in enumerate(as_declared(list[Json], document.get(name, []), name)):
            if case.get("instance", True) is not None:
                continue
            # The folder may have moved since, so only the file's own name counts.
            file = PureWindowsPath(as_declared(str, case.get("file"), f"{name}[{index}].file"))
            instance = load(folder / scorecard_folder.WORST / file.name)
            shares = _stored_shares(folder / scorecard_folder.SHARES, file.stem, instance)
            large[name, index] = {"instance": instance, "shares": shares}
            document[name][index] |= {"instance": {"values": [[1]]}, "shares": []}
    return large


def _stored_shares(path: Path, key: str, instance: Instance) -> Floats:
    try:
        with zipfile.ZipFile(path) as archive, archive.open(f"{key}.npy") as file:
            np.lib.format.read_magic(file)
            shape, is_by_column, dtype = np.lib.format.read_array_header_1_0(file)
            if shape != instance.values.shape or dtype.kind != "f":
                raise ValueError("they do not fit their instance")
            numbers = np.frombuffer(file.read(instance.values.size * dtype.itemsize), dtype)
            return numbers.reshape(shape, order="F" if is_by_column else "C").astype(float)
    except (OSError, KeyError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"cannot read the shares of {key} in {path.name}: {error}") from None


def _read_training(folder: Path) -> Training:
    run = policy_folder.read_run(folder)
    return Training(folder=folder, run=run, hardest=load(folder / policy_folder.HARDEST))


def _read_learning(folder: Path) -> Learning:
    path = folder / network_file.RECORD
    with reading(path, network_file.FORMAT, network_file.VERSION) as document:
        _, game = network_file.from_document(document)
        require(network_file.RUN in document, f"'{network_file.RUN}' is missing")
        run: LearningRun = as_declared(LearningRun, document[network_file.RUN], network_file.RUN)
        closed = [[size.agents, size.items] for size in run.closing]
        require(closed in ([], game.sizes), "'closing' has other sizes than the game")
        require(
            len({frozenset(size.rivals) for size in run.closing}) <= 1,
            "the sizes of 'closing' have different rivals",
        )
        for size in run.closing:
            ratios = size.ratio, size.fresh, size.floor, *size.rivals.values()
            require(
                size.rivals and all(ratio is None or 0 < ratio < math.inf for ratio in ratios),
                "each size of 'closing' must have rivals, and positive ratios",
            )
        require(
            all(len(row) == 1 + len(game.sizes) for row in run.curve),
            "each row of 'curve' must have the seconds, and a number for each size",
        )
        return Learning(folder=folder, game=game, run=run)


# Each kind's record and reader. A curve's folder is also a sweep's, so it comes first.
_FOLDERS: dict[type, tuple[str, Callable[[Path], FolderResult]]] = {
    Growth: (growth.RECORD, _read_growth),
    Sweep: (sweep_folder.RECORD, _read_sweep),
    Scorecard: (scorecard_folder.RECORD, _read_scorecard),
    Training: (policy_folder.RECORD, _read_training),
    Learning: (network_file.RECORD, _read_learning),
}
