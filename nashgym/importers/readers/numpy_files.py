"""NumPy's .npy and .npz files. Sizes are checked from the header, and nothing is unpickled."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from nashgym.core.errors import brief, require
from nashgym.core.limits import MAX_VALUES
from nashgym.storage.access import as_damage
from nashgym.storage.instance_json import DATA_KEYS, unknown_keys_note
from nashgym.storage.limits import check_count


def read_npy(path: Path) -> np.ndarray:
    with as_damage(), path.open("rb") as file:
        return _read_array(file, "the array")


def read_npz(path: Path, notes: list[str]) -> dict[str, np.ndarray]:
    """Its arrays under the names of `Instance`'s arguments. A lone array is the values."""
    with as_damage(), zipfile.ZipFile(path) as archive:
        members = {name.removesuffix(".npy"): name for name in archive.namelist()}
        require(len(members) == len(archive.namelist()), "two arrays have the same name")
        if len(members) == 1 and members.keys().isdisjoint(DATA_KEYS):
            key, member = members.popitem()
            notes.append(f"The values are its only array, {brief(key)}.")
            members = {"values": member}
        notes += unknown_keys_note(members, DATA_KEYS)
        require("values" in members, "no array is named 'values'; use savez(path, values=...)")
        arrays = {}
        for key in filter(members.__contains__, DATA_KEYS):
            with archive.open(members[key]) as file:
                arrays[key] = _read_array(file, key, kinds="U" if key == "agent_names" else "biuf")
    return arrays


def _read_array(file: IO[bytes], name: str, kinds: str = "biuf") -> np.ndarray:
    is_first_version = npy.read_magic(file) == (1, 0)
    if not is_first_version:
        check_count(int.from_bytes(file.read(4), "little"), 2**16, "bytes of header")
        file.seek(npy.MAGIC_LEN)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    wanted = "texts" if kinds == "U" else "real numbers"
    require(
        dtype.kind in kinds,
        f"{name} holds {brief(str(dtype))}, not {wanted}; save a plain array (no pickle is read)",
    )
    check_count(math.prod(shape), MAX_VALUES, f"values in {name}")
    check_count(math.prod(shape) * dtype.itemsize, 16 * MAX_VALUES, f"bytes in {name}")
    file.seek(0)
    array = npy.read_array(file, allow_pickle=False)
    require(not file.read(1), f"more data follows {name}; save one array to a file")
    if kinds == "U":  # NumPy does not check that its texts are Unicode
        array.astype(dtype.newbyteorder("<")).tobytes().decode("utf-32-le")
    return array
