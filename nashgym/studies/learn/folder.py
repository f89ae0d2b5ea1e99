"""The folder that `learn` writes: the allocator with its run, and a checkpoint to resume from."""

import re
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from nashgym.allocators.network_file import RECORD, RUN, HomeGame, to_document
from nashgym.core.arrays import Flags, Floats
from nashgym.core.errors import require
from nashgym.disk.atomic import check_writable, json_text
from nashgym.disk.named_arrays import read_arrays, write_arrays
from nashgym.numeric.network import Network
from nashgym.results.learning import WORST, LearningRun

CHECKPOINT = "checkpoint.npz"

_CHECKPOINT_BYTES = 2**20  # the room that a folder must have before training starts


@dataclass
class Checkpoint:
    """This is what a run resumes from. The climbers are not kept, since the pools seed new ones.

    Attributes:
        networks: the parameters that the descent has reached, and then those of each contender.
        pools, are_adapted: for each size, the pool's instances and the kind of each.
    """

    networks: Floats
    pools: list[Floats]
    are_adapted: list[Flags]

    def write(self, folder: Path) -> None:
        arrays: dict[str, np.ndarray] = {"networks": self.networks}
        for size, (pool, flags) in enumerate(zip(self.pools, self.are_adapted, strict=True)):
            arrays |= {f"pool{size}": pool, f"are_adapted{size}": flags}
        write_arrays(folder / CHECKPOINT, arrays)

    @classmethod
    def read(cls, folder: Path, network: Network, game: HomeGame) -> "Checkpoint":
        path = folder / CHECKPOINT
        require(path.is_file(), f"{folder} has no {CHECKPOINT} to resume from; use another --out")
        arrays = read_arrays(path)

        def rows(name: str, kind: type, *shape: int) -> np.ndarray:
            array = arrays.get(name, np.empty(0))
            is_sound = array.dtype == kind and array.shape[1:] == shape and array.size
            require(
                is_sound and array.ndim and np.isfinite(array).all(),
                f"{path} is damaged: its '{name}' does not fit {RECORD}",
            )
            return array

        pools = [
            rows(f"pool{size}", float, items, agents)
            for size, (agents, items) in enumerate(game.sizes)
        ]
        flags = [rows(f"are_adapted{size}", bool) for size in range(len(pools))]
        require(
            list(map(len, pools)) == list(map(len, flags))
            and all((pool >= 0).all() and pool.any(axis=1).all() for pool in pools),
            f"{path} is damaged: its pools are not instances",
        )
        return cls(rows("networks", float, len(network.parameters)), pools, flags)


def record_text(network: Network, game: HomeGame, run: LearningRun) -> str:
    return json_text(to_document(network, game) | {RUN: asdict(run)})


def claim(folder: Path, overwrite: bool) -> None:
    """Raise unless a new run may write here. Nothing is replaced until it does."""
    check_writable(folder / CHECKPOINT, overwrite=overwrite, size=_CHECKPOINT_BYTES)
    check_writable(folder / RECORD, overwrite=overwrite)
    require(
        overwrite or not (folder / WORST).exists(),
        f"{folder / WORST} exists; choose another folder, or replace it with --force",
    )


def forget_closing(folder: Path) -> None:
    """Remove the closing instances, which were found against a network that is being replaced."""
    for file in (folder / WORST).glob("*.json"):
        if re.fullmatch(r"\d+x\d+", file.stem):
            file.unlink()
