"""A trained policy as plain arrays: saved without pickle, and played without torch."""

import io
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nashgym.core.arrays import Floats, Json
from nashgym.core.errors import InputError, require
from nashgym.envs.batched import BatchedEnv
from nashgym.game.game import Match
from nashgym.storage.atomic import write_atomically

_MOST_BYTES = 2**30  # when unpacked, so that a damaged file cannot fill the memory


@dataclass(frozen=True)
class Policy:
    """A tanh network. `squashed` is whether its output passes through tanh too (SAC, TD3).

    On per-agent observations it is applied to each agent's row, and so plays any size. Under the
    discrete coding its outputs rank the actions.
    """

    layers: list[tuple[Floats, Floats]]
    squashed: bool
    env_options: Json

    @property
    def is_shared(self) -> bool:
        return bool(self.env_options.get("observations") == "per-agent")

    def features(self, observations: np.ndarray) -> Floats:
        hidden = observations.astype(float)
        for weight, bias in self.layers[:-1]:
            hidden = np.tanh(hidden @ weight.T + bias)
        return hidden

    def act(self, observations: np.ndarray, noise: Floats, rng: np.random.Generator) -> np.ndarray:
        weight, bias = self.layers[-1]
        outputs = self.features(observations) @ weight.T + bias
        if self.env_options["coding"] == "discrete":
            at_random = rng.integers(len(bias), size=len(noise))
            return np.where(rng.random(len(noise)) < noise / 2, at_random, outputs.argmax(axis=1))
        outputs = outputs[..., 0] if self.is_shared else outputs
        actions = np.tanh(outputs) if self.squashed else outputs
        return actions + noise[:, None] * rng.standard_normal(actions.shape)

    def play(self, match: Match, noise: Floats, rng: np.random.Generator) -> BatchedEnv:
        """Play an episode for each width in `noise`. Width 0 is the deterministic one."""
        batch = BatchedEnv.of(match, len(noise), self.env_options | {"reward": "final"})
        observations = batch.reset(rng)
        outputs = 1 if self.is_shared else getattr(batch.action_space, "n", match.game.agents)
        require(
            (observations.shape[-1], outputs)
            == (self.layers[0][0].shape[1], len(self.layers[-1][1])),
            "the policy's weights are not those of this game's size",
        )
        while not batch.episodes.over:
            observations, _ = batch.step(self.act(observations, noise, rng))
        return batch

    def arrays(self) -> dict[str, np.ndarray]:
        return {
            f"{name}{index}": array
            for index, layer in enumerate(self.layers)
            for name, array in zip(("weight", "bias"), layer, strict=True)
        }

    @classmethod
    def from_arrays(
        cls, arrays: dict[str, np.ndarray], squashed: bool, env_options: Json
    ) -> "Policy":
        layers = []
        width = None
        for index in range(max(len(arrays) // 2, 1)):
            weight, bias = (
                arrays.get(f"{name}{index}", np.zeros(0)) for name in ("weight", "bias")
            )
            require(
                weight.ndim == 2
                and bias.shape == weight.shape[:1]
                and width in (None, weight.shape[1])
                and all(a.dtype.kind == "f" and np.isfinite(a).all() for a in (weight, bias)),
                f"layer {index + 1} of the policy's weights is missing or damaged",
            )
            layers.append((weight, bias))
            width = len(bias)
        return cls(layers, squashed, env_options)


def write_arrays(path: Path, arrays: dict[str, np.ndarray]) -> None:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, allow_pickle=False, **arrays)
    write_atomically(path, buffer.getvalue())


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        require(size <= _MOST_BYTES, "it is larger than any policy")
        with np.load(path, allow_pickle=False) as stored:
            return {name: np.asarray(stored[name]) for name in stored.files}
    except Exception as error:  # zipfile, zlib and NumPy each have their own
        raise InputError(f"cannot read {path}: {error}") from None
