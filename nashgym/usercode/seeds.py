"""Seeding the global generators of `random`, NumPy, Numba and torch, and putting them back."""

import ctypes
import functools
import importlib
import random
import sys
import zlib
from collections.abc import Callable
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

_NUMPY_SEEDS = 2**32  # its global generator takes no larger seed


class GlobalGenerator(NamedTuple):
    """The operations of one library's global generator."""

    seed: Callable[[int], Any]
    get_state: Callable[[], Any]
    set_state: Callable[[Any], Any]


class GlobalStream:
    """A private state of the global generators, which is in force inside a `with` block.

    The first block starts from `seed`, and each later one goes on where the last stopped.
    """

    def __init__(self, seed: int) -> None:
        self._seed = int(seed)
        self._own: dict[str, Any] = {}
        self._callers: dict[str, Any] = {}

    def __enter__(self) -> None:
        self.take_over()
        _IN_FORCE.append(self)
        if "torch" not in sys.modules and _TORCH_FINDER not in sys.meta_path:
            sys.meta_path.insert(0, _TORCH_FINDER)

    def __exit__(self, *_: object) -> None:
        _IN_FORCE.remove(self)
        self._own = global_states()
        restore_globals(self._callers)
        self._callers = {}

    def take_over(self) -> None:
        """Put this stream in force for each generator that it does not hold yet."""
        for name, generator in _global_generators().items():
            if name in self._callers:
                continue
            self._callers[name] = generator.get_state()
            if name in self._own:
                generator.set_state(self._own[name])
            else:
                generator.seed(self._seed)


_IN_FORCE: list[GlobalStream] = []  # from the outermost block to the innermost


def seeded_globals(seed: int) -> GlobalStream:
    """Return a block in which draws from the global generators repeat. It then puts them back."""
    return GlobalStream(seed)


def global_states() -> dict[str, Any]:
    """Return the state of each global generator, by its name."""
    return {name: generator.get_state() for name, generator in _global_generators().items()}


def restore_globals(states: dict[str, Any]) -> None:
    generators = _global_generators()
    for name, state in states.items():
        generators[name].set_state(state)


def _global_generators() -> dict[str, GlobalGenerator]:
    generators = {"random": _PYTHON, "numpy": _NUMPY, **_numba_generators()}
    if hasattr(sys.modules.get("torch"), "from_numpy"):
        generators["torch"] = _torch_generator(sys.modules["torch"])
    return generators


def _seed_for(name: str, seed: int) -> int:
    """Return one generator's own seed, since NumPy, Numba and torch share an algorithm."""
    return zlib.crc32(f"{name} {seed}".encode())


def _numpy_state() -> dict[str, Any]:
    state: Any = np.random.get_state(legacy=False)  # noqa: NPY002
    if state["bit_generator"] == "MT19937":  # NumPy reads a list back much faster than an array
        state["state"]["key"] = state["state"]["key"].tolist()
    return dict(state)


_PYTHON = GlobalGenerator(random.seed, random.getstate, random.setstate)
_NUMPY = GlobalGenerator(
    seed=lambda seed: np.random.seed(seed % _NUMPY_SEEDS),  # noqa: NPY002
    get_state=_numpy_state,
    set_state=np.random.set_state,
)


@functools.cache
def _numba_generators() -> dict[str, GlobalGenerator]:
    """Return what compiled code has in place of `random` and `np.random`, in the calling thread.

    Numba has no public way to save their states, so this reads its private parts. It copies the
    whole state, because Numba's own accessors drop a normal variate that is waiting.
    """
    from llvmlite.binding import create_target_data  # type: ignore[import-untyped]
    from numba.cpython.randomimpl import rnd_state_t

    helpers = importlib.import_module("numba._helperlib")
    size = rnd_state_t.get_abi_size(create_target_data(""))

    def at(name: str, address: Callable[[], int]) -> GlobalGenerator:
        return GlobalGenerator(
            seed=lambda seed: helpers.rnd_seed(address(), _seed_for(name, seed)),
            get_state=lambda: ctypes.string_at(address(), size),
            set_state=lambda state: ctypes.memmove(address(), state, size),
        )

    addresses = {
        "random in numba": helpers.rnd_get_py_state_ptr,
        "numpy in numba": helpers.rnd_get_np_state_ptr,
    }
    return {name: at(name, address) for name, address in addresses.items()}


@functools.cache
def _torch_generator(torch: ModuleType) -> GlobalGenerator:
    generator = torch.default_generator
    return GlobalGenerator(
        seed=lambda seed: generator.manual_seed(_seed_for("torch", seed)),
        get_state=lambda: generator.get_state().numpy(),
        set_state=lambda state: generator.set_state(torch.from_numpy(state)),
    )


class _TorchFinder:
    """An import hook for a rule that imports torch in mid-play, and may draw on the next line."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name != "torch" or not _IN_FORCE:
            return None
        others = (finder for finder in sys.meta_path if finder is not self)
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec and spec.loader:
            spec.loader = _SeedingLoader(spec.loader)
        return spec


class _SeedingLoader(Loader):
    """A loader that runs torch's own, and hands the new generator to the streams in force."""

    def __init__(self, loader: Loader) -> None:
        self._loader = loader

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        module.__loader__ = module.__spec__.loader = self._loader
        before = global_states()
        self._loader.exec_module(module)
        restore_globals(before)  # a later play does not repeat what the import drew
        for stream in _IN_FORCE:
            stream.take_over()


_TORCH_FINDER = _TorchFinder()
