"""A model that was trained in `nashgym/Allocator-v0`, as an allocator. This imports no torch."""

import hashlib
import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nashgym.allocators.base import Allocator, Setting
from nashgym.core.arrays import Floats, Json
from nashgym.core.errors import brief, require, suggest
from nashgym.usercode.allocator_view import DEFAULT_SPLIT, SPLITS, AllocatorView, observation_size
from nashgym.usercode.calls import FoulError

# The env's spaces carry its game and its coding under this name, so a saved model has them too.
ALLOCATOR_TAG = "nashgym_allocator_options"

_PROBES = 16  # observations on which a copy of a network must act as the model does
_SAME_ACTION = 1e-4  # the model itself computes in single precision
_DIGEST_LENGTH = 8  # enough to tell the models of one study apart

_ZIP_ADVICE = """{path} is a stable-baselines3 file, and loading it would run a pickle. If you \
trust it, put these lines in model.py, and give {use}

    from stable_baselines3 import PPO

    model = PPO.load({path!r})"""
_NORMALISER_ADVICE = "nashgym.ModelAllocator(model, VecNormalize.load(path, envs))"

Layer = Callable[[Floats], Floats]


class ModelAllocator(Allocator):
    """The allocator that plays a model's deterministic actions in `nashgym/Allocator-v0`.

    Wherever an allocator goes, a bare model is wrapped in this. An ordinary feed-forward network
    is copied into NumPy, so that search has its gradient, and later training does not change it.

    Args:
        model: a stable-baselines3 model or policy, or a function from a batch of observations to
            a batch of actions.
        vec_normalize: the `VecNormalize` that it was trained with; by default the model's own.
        coding: as for `gym.make`. A model remembers that of its env, and a function gets "log".
    """

    batched = True

    def __init__(self, model: Any, vec_normalize: Any = None, *, coding: str | None = None) -> None:
        trained = trained_as_allocator(model)
        kind = type(model).__name__
        if trained or hasattr(model, "predict"):
            _check_spaces(model, trained)
            vec_normalize = _normaliser_of(model, vec_normalize)
        else:
            require(callable(model), f"{brief(model)} is neither a model nor a function")
        require(
            vec_normalize is None or hasattr(vec_normalize, "normalize_obs"),
            f"vec_normalize must be a VecNormalize, not {brief(vec_normalize)}",
        )
        coding = coding or trained.get("coding", DEFAULT_SPLIT)
        require(coding in SPLITS, f"unknown coding {brief(coding)}; {suggest(str(coding), SPLITS)}")
        self.game: Json | None = trained.get("game")
        self._split = SPLITS[coding]
        rescaling = _rescaling(vec_normalize)
        if not trained:
            self.name = f"{getattr(model, '__name__', kind)}-policy"
            self._actor: _Actor = _Function(rescaling, model)
            return
        policy = getattr(model, "policy", model)
        probes = np.random.default_rng(0).uniform(-1, 1, (_PROBES, *model.observation_space.shape))
        self._actor = _Model(rescaling, policy)
        actions, _ = self._actor.act(probes, None)
        rescaled, _ = _Actor(rescaling).act(probes, None)
        digest = hashlib.sha256(policy.parameters_to_vector().tobytes() + rescaled.tobytes())
        self.name = f"{kind}-model-{digest.hexdigest()[:_DIGEST_LENGTH]}"
        if layers := _copied_layers(policy):
            network = _Actor(rescaling + layers)
            copys = np.clip(network.act(probes, None)[0], -1, 1)
            if np.allclose(copys, actions, rtol=0, atol=_SAME_ACTION):
                self._actor = network

    def start(self, setting: Setting) -> None:
        assert setting.items
        if setting.predictions.dtype.hasobject:
            raise FoulError("floats", "would still compute in floats, as every model does")
        self._view = AllocatorView(setting.predictions, setting.weights, setting.items)
        self._state = None  # of a recurrent policy

    def allocate(self, values: Floats, utilities: Floats) -> Floats:
        actions, self._state = self._actor.act(self._view.show(values, utilities), self._state)
        return self._split(actions)


def is_model(thing: Any) -> bool:
    """Return whether `thing` is a model, alone or in a pair with its `VecNormalize`."""
    if isinstance(thing, tuple):
        return len(thing) == 2 and hasattr(thing[1], "normalize_obs")
    is_rule = hasattr(thing, "allocate")
    return not is_rule and hasattr(thing, "predict") and hasattr(thing, "action_space")


def as_allocator(thing: Any) -> Any:
    """Return a model as a `ModelAllocator`, and anything else as it is."""
    if not is_model(thing):
        return thing
    return ModelAllocator(*thing) if isinstance(thing, tuple) else ModelAllocator(thing)


def trained_as_allocator(model: Any) -> Json:
    """Return the game and the coding of a model's env, or nothing if that was another env."""
    spaces = (getattr(model, f"{kind}_space", None) for kind in ("observation", "action"))
    return next(filter(None, (getattr(space, ALLOCATOR_TAG, None) for space in spaces)), {})


def refuse_zip(given: Any, use: str) -> None:
    """Raise if `given` is the path of a saved model. `use` says what to give in its place."""
    path = os.fspath(given) if isinstance(given, str | os.PathLike) else ""
    if not path.lower().endswith(".zip") or os.path.isdir(path):  # noqa: PTH112 (never raises)
        return
    names_one_as_parameter = "=" in path and not os.path.isfile(path)  # noqa: PTH113
    require(names_one_as_parameter, _ZIP_ADVICE.format(path=path, use=use))


def training_traces(model: Any) -> tuple[np.ndarray | None, bool | None]:
    """Return a model's last observations, and whether it was trained under a `VecNormalize`.

    Each is None if the model does not show it. Only stable-baselines3's private fields can tell.
    """
    last = getattr(model, "_last_obs", None)  # loading a model with an env clears it
    if not isinstance(last, np.ndarray):
        last = None
    if not hasattr(model, "_last_original_obs"):
        is_bare_policy = hasattr(model, "set_training_mode")
        return last, None if is_bare_policy else False
    if model._last_original_obs is None:
        # A model that never learned may have been given another's weights.
        return last, False if model.num_timesteps else None
    is_off_policy = hasattr(model, "replay_buffer")  # those fill that field under any env
    return last, None if is_off_policy else True


def _check_spaces(model: Any, trained: Json) -> None:
    kind = type(model).__name__
    require(
        trained,
        f"this {kind} model was not trained in nashgym/Allocator-v0, so it is no allocator. A "
        "model from an adversary's env is given as the adversary",
    )
    agents = trained["game"]["agents"]
    spaces = model.observation_space, model.action_space
    require(
        [space.shape for space in spaces] == [(observation_size(agents),), (agents,)]
        and all((space.low == -1).all() and (space.high == 1).all() for space in spaces),
        f"this {kind} model takes {spaces[0]} and gives {spaces[1]}, so its env was wrapped. Give "
        "nashgym.ModelAllocator a function that does what the wrappers did",
    )


def _normaliser_of(model: Any, given: Any) -> Any:
    """Return the `VecNormalize` to play with, and object if one seems to be missing."""
    kind = type(model).__name__
    if given is None and hasattr(model, "get_vec_normalize_env"):
        given = model.get_vec_normalize_env()
    last, was_normalised = training_traces(model)
    if given is None:
        require(
            last is None or np.abs(last).max() <= 1,
            f"this {kind} model was trained on rescaled observations. Give its statistics too: "
            f"{_NORMALISER_ADVICE}",
        )
    has_statistics = given and getattr(getattr(given, "obs_rms", None), "count", 1) >= 1
    if was_normalised and last is None and not has_statistics:
        warnings.warn(
            f"This {kind} model was trained under a VecNormalize, and is played without its "
            f"statistics. If that rescaled its observations, give {_NORMALISER_ADVICE}.",
            stacklevel=3,
        )
    return given


@dataclass(frozen=True)
class _Actor:
    """Layers that turn observations into actions. It has no state, so all episodes share it."""

    layers: list[Layer]

    def __deepcopy__(self, memo: Any) -> "_Actor":
        return self

    def act(self, observations: Floats, state: Any) -> tuple[Floats, Any]:
        """Return the actions, and the state of a recurrent policy after them."""
        for layer in self.layers:
            observations = layer(observations)
        return observations, state


@dataclass(frozen=True)
class _Function(_Actor):
    """A user's function, after the layers."""

    function: Layer

    def act(self, observations: Floats, state: Any) -> tuple[Floats, Any]:
        actions = self.function(super().act(observations, state)[0])
        # A tape's arrays and NumPy's both have `astype`, and a list or a tensor has not.
        return (actions if hasattr(actions, "astype") else np.asarray(actions)).astype(float), state


@dataclass(frozen=True)
class _Model(_Actor):
    """A policy's own `predict`, after the layers."""

    policy: Any

    def act(self, observations: Floats, state: Any) -> tuple[Floats, Any]:
        shown = np.asarray(super().act(observations, state)[0], dtype=np.float32)
        actions, state = self.policy.predict(shown, state=state, deterministic=True)
        return actions.astype(float), state


def _rescaling(vec_normalize: Any) -> list[Layer]:
    """Return the layer that a `VecNormalize` is as it stands, if it rescales observations."""
    if vec_normalize is None or not vec_normalize.norm_obs:
        return []
    statistics = vec_normalize.obs_rms
    spread = np.sqrt(statistics.var + vec_normalize.epsilon)
    return [partial(_standardised, statistics.mean.copy(), spread, vec_normalize.clip_obs)]


def _standardised(mean: Floats, spread: Floats, most: float, observations: Floats) -> Floats:
    return np.clip((observations - mean) / spread, -most, most)


def _affine(weight: Floats, bias: Floats, inputs: Floats) -> Floats:
    return inputs @ weight + bias


def _rectified(slope: float, inputs: Floats) -> Floats:
    return np.maximum(inputs, slope * inputs)


def _clipped(least: float, most: float, inputs: Floats) -> Floats:
    return np.clip(inputs, least, most)


def _copied_layers(policy: Any) -> list[Layer]:
    """Return the layers of a feed-forward actor in NumPy, or none if it has an unknown one."""
    if hasattr(policy, "lstm_actor"):
        return []
    if hasattr(policy, "mlp_extractor"):  # PPO and A2C
        parts = [policy.pi_features_extractor, policy.mlp_extractor.policy_net, policy.action_net]
        is_squashed = policy.squash_output
    elif hasattr(getattr(policy, "actor", None), "mu"):
        actor = policy.actor
        is_squashed = hasattr(actor, "latent_pi")  # SAC; TD3 has its tanh among its layers
        parts = [actor.features_extractor, *([actor.latent_pi] if is_squashed else []), actor.mu]
    else:
        return []
    layers: list[Layer] = []
    for module in _in_order(parts):
        match type(module).__name__:
            case "Linear":
                bias = np.zeros(1) if module.bias is None else _as_array(module.bias)
                layers.append(partial(_affine, _as_array(module.weight).T.copy(), bias))
            case "Tanh":
                layers.append(np.tanh)
            case "ReLU" | "LeakyReLU":
                layers.append(partial(_rectified, getattr(module, "negative_slope", 0.0)))
            case "Hardtanh":
                layers.append(partial(_clipped, module.min_val, module.max_val))
            case "FlattenExtractor" | "Identity":
                pass
            case _:
                return []
    return [*layers, np.tanh] if is_squashed else layers


def _in_order(modules: Any) -> Iterator[Any]:
    for module in modules:
        yield from _in_order(module) if type(module).__name__ == "Sequential" else [module]


def _as_array(tensor: Any) -> Floats:
    return np.array(tensor.detach().cpu().numpy(), dtype=float)
