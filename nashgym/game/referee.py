"""Playing an allocator on a batch of episodes: the bookkeeping and the checks."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from nashgym.allocators.base import Allocator, Setting
from nashgym.core.arrays import Floats, Generators
from nashgym.core.errors import AllocatorError
from nashgym.core.instance import Instance, predictions_for
from nashgym.objectives.base import Play
from nashgym.usercode.answers import as_shares, pay_out, read_only
from nashgym.usercode.calls import HANG, MEMBER, NO_ITEM, WRITES, FoulError, Pulse, running
from nashgym.usercode.driver import setting_for, start_player
from nashgym.usercode.rules import Rule
from nashgym.usercode.seeds import seeded_globals

_MOST_REMEMBERED = 40_000  # shares; few enough to stay in the processor's cache
_FLOAT = np.dtype(float)


class Referee:
    """It offers an allocator `items` items, in runs. `whole` promises that there is only one."""

    def __init__(
        self,
        rule: Rule,
        predictions: Floats,
        weights: Floats,
        rng: Generators,
        whole: bool = False,
        *,
        items: int,
    ) -> None:
        rule.check_agents(len(weights))
        self.rule = rule
        self.utilities = np.zeros_like(predictions)
        rngs = rng if isinstance(rng, list) else [rng]
        setting = setting_for(weights, predictions.copy(), rngs[0], items=items)
        self._player: Allocator | _UserPlayers
        if rule.is_built_in:
            self._player = start_player(rule, setting)
        else:
            self._player = _UserPlayers(rule, setting, weights, whole=whole, rngs=rngs)

    def offer(self, values: Floats) -> Floats:
        """Return the next items' shares. `values` is batch × items × agents and must not change."""
        shares = self._player.allocate_run(values, self.utilities.copy())
        try:
            pay_out(values, shares, self.utilities)
        except FoulError as foul:  # a user's shares were checked as they came
            raise AllocatorError(f"allocator {self.rule.spec}: {foul}", foul.kind) from None
        return shares


def play_batch(
    rule: Rule, worth: Floats, predictions: Floats, weights: Floats, rng: np.random.Generator
) -> Play:
    items = rule.horizon or worth.shape[1]
    referee = Referee(rule, predictions, weights, rng, whole=True, items=items)
    shares = referee.offer(worth)
    return Play(
        worth=worth,
        shares=shares,
        utilities=referee.utilities,
        weights=weights,
        predictions=predictions,
        allocator=rule.spec,
    )


def play_instance(rule: Rule, instance: Instance, seed: int) -> Play:
    """Return a batch of one. The seed also reaches the global generators."""
    worth = np.array(instance.worth[None])
    predictions = np.array(predictions_for(instance)[None])
    with seeded_globals(seed):
        return play_batch(rule, worth, predictions, instance.weights, np.random.default_rng(seed))


class _UserPlayers:
    """A user's allocator for each member of a batch, with the interface of a built-in one.

    `setting` has a row of predictions for each episode. `whole` promises that all
    items come at once. `rngs` has one generator for all episodes, or one for each.
    """

    def __init__(
        self,
        rule: Rule,
        setting: Setting,
        weights: Floats,
        whole: bool,
        rngs: list[np.random.Generator],
    ) -> None:
        self._rngs = rngs
        self.rule = rule
        self.setting = replace(setting, weights=read_only(setting.weights))
        # Members cannot sit out an item of a shared batch. Whole streams avoid that by moving
        # their unvalued items to the end; item by item, each member needs a player of its own.
        self._together = rule.is_batched and whole
        self._in_runs = rule.plays_runs and not rule.wrap
        self._call = replace(
            rule.call,
            predictions=setting.predictions,
            weights=weights,
            together=self._together or self._in_runs,
            items=setting.items if rule.may_use_items else None,
        )
        self._memory = None
        if rule.memory is not None:
            self._memory = rule.memory.setdefault(self._call.items, {})
        self._weights = weights
        self._players: list[Callable[[Floats, Floats], Any]] = []
        self._seen = np.empty((0, 0, 0))
        self._played = 0

    def allocate_run(self, values: Floats, utilities: Floats) -> Floats:
        first = self._played
        call = replace(self._call, values=self._history_with(values))
        if self._in_runs:
            play = self._play_run
        else:
            play = self._play_together if self._together else self._play_apart
        try:
            with running(call) as pulse:
                if not self._players:
                    self._start(pulse)
                return play(values, utilities, pulse, first)
        except AllocatorError as error:
            if self._together and error.suspects and error.kind != HANG:
                # Find the member that causes it, if one does alone.
                apart = _UserPlayers(
                    self.rule, self.setting, self._weights, whole=False, rngs=self._rngs
                )
                apart.allocate_run(values, 0 * utilities)
            raise

    def _history_with(self, values: Floats) -> Floats:
        """Return the items so far, which are the evidence if it fails."""
        first = self._played
        end = first + values.shape[1]
        if not first:
            self._seen = values
        else:
            if end > self._seen.shape[1]:
                self._seen = np.pad(self._seen, ((0, 0), (0, end), (0, 0)))
            self._seen[:, first:end] = values
        self._played = end
        return self._seen[:, :end]

    def _start(self, pulse: Pulse) -> None:
        rule = self.rule
        predictions = read_only(self.setting.predictions)
        if rule.is_function and not rule.wrap:
            self._players = [rule.function(self.setting)] * len(predictions)
            return
        views = predictions[:, None] if rule.is_batched else predictions
        wrap = rule.wrap or (lambda code, member: code)
        for member, view in enumerate([predictions] if self._call.together else views):
            pulse.beat(member, 0)
            rng = self._rngs[member % len(self._rngs)]
            setting = self.setting if rng is self.setting.rng else replace(self.setting, rng=rng)
            player = wrap(self._new_player, member)(setting, view)
            self._players.append(wrap(player, member))

    def _new_player(self, setting: Setting, predictions: Floats) -> Any:
        if self._in_runs:  # a built-in's kernels are compiled for writable arrays
            setting = replace(setting, weights=setting.weights.copy())
        player = start_player(self.rule, replace(setting, predictions=predictions))
        return player.allocate_run if self._in_runs else player.allocate

    def _play_run(self, values: Floats, utilities: Floats, pulse: Pulse, first: int) -> Floats:
        pulse.beat(0, NO_ITEM)
        shares = as_shares(self._players[0](values.copy(), utilities.copy()), values.shape)
        pay_out(values, shares, utilities, first)
        return shares

    def _play_apart(self, values: Floats, utilities: Floats, pulse: Pulse, first: int) -> Floats:
        batch, _, agents = values.shape
        by_item = np.array(values.transpose(1, 0, 2)[:, :, None], order="C")
        shares = np.empty_like(by_item)
        nothing = bytes(_FLOAT.itemsize * agents)
        whole_row = f"V{2 * _FLOAT.itemsize * agents}"  # the values and the utilities, as one key
        memory = self._memory
        for item, valued in enumerate((np.einsum("bti->tb", values) > 0).tolist()):
            pulse.beat(0, first + item)
            state = np.concatenate([by_item[item, :, 0], utilities], axis=1)
            state.flags.writeable = False
            # Answers are kept as bytes, which also copies an array that the rule may reuse.
            answers: list[Any] = [None if is_valued else nothing for is_valued in valued]
            if memory is not None:
                keys = state.view(whole_row).ravel().tolist()
                answers = list(map(memory.get, keys, answers))
            untouched = state.tobytes()
            self._ask_each(answers, state[:, None] if self.rule.is_batched else state, pulse)
            _check_untouched(state, untouched, first + item)
            if memory is not None:
                if len(memory) * agents > _MOST_REMEMBERED:
                    memory.clear()
                memory.update(zip(keys, answers, strict=True))
            shares[item] = np.frombuffer(b"".join(answers)).reshape(batch, 1, agents)
            pay_out(by_item[item], shares[item], utilities, first + item)
        return np.array(shares[:, :, 0].transpose(1, 0, 2), order="C")

    def _ask_each(self, answers: list[bytes | None], state: Floats, pulse: Pulse) -> None:
        """Fill in the missing answers. `state` has each member's values and then its utilities."""
        players = self._players
        header = pulse.header
        offered = state[..., : self.setting.agents]
        held = state[..., self.setting.agents :]
        shape = offered.shape[1:]
        for member in [member for member, known in enumerate(answers) if known is None]:
            header[MEMBER] = member  # a whole beat would slow a short rule noticeably
            answer = players[member](offered[member], held[member])
            if (
                type(answer) is not np.ndarray
                or answer.dtype is not _FLOAT
                or answer.shape != shape
            ):
                answer = as_shares(answer, shape)
            answers[member] = answer.tobytes()

    def _play_together(self, values: Floats, utilities: Floats, pulse: Pulse, first: int) -> Floats:
        valued = np.einsum("bti->bt", values) > 0
        members = np.arange(len(values))
        shares = np.zeros_like(values)
        order = np.argsort(~valued, axis=1, kind="stable")
        for items in order.T[: valued.sum(axis=1).max()]:
            pulse.beat(0, int(items[0]) if len(values) == 1 else NO_ITEM)
            offered = values[members, items]
            padded = np.where(valued[members, items, None], offered, 1.0)
            inputs = read_only(padded), read_only(utilities)
            answer = self._players[0](*inputs)
            for given, original in zip(inputs, (padded, utilities), strict=True):
                _check_untouched(given, original.tobytes(), pulse.place[1])
            answer = as_shares(answer, offered.shape)[:, None].copy()
            pay_out(offered[:, None].copy(), answer, utilities, items)
            shares[members, items] = answer[:, 0]
        return shares


def _check_untouched(inputs: Floats, before: bytes, item: int) -> None:
    """Raise `FoulError` if the inputs, which have a row for each member, have changed.

    `np.add.at`, torch and C code write past the read-only flag.
    """
    if inputs.tobytes() != before:
        changed = inputs.view(np.int64) != np.frombuffer(before, np.int64).reshape(inputs.shape)
        raise FoulError(WRITES, "wrote into its inputs", (int(changed.any(axis=1).argmax()), item))
