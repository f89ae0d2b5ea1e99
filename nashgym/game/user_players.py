"""Running a user's allocator over a batch of episodes."""

import contextlib
import random
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from nashgym.allocators.base import Setting
from nashgym.allocators.entrant import Entrant
from nashgym.arrays import Floats
from nashgym.game.answers import FoulError, as_shares, pay_out
from nashgym.user_code import describe_exception

_MOST_REMEMBERED = 40_000  # shares; few enough to stay in the processor's cache
_FLOAT = np.dtype(float)
_USER_ERRORS = (Exception, SystemExit)
_WRITES = "writes its inputs"


class UserPlayers:
    """A user's allocator for each member of a batch, with the interface of a built-in one."""

    def __init__(self, entrant: Entrant, setting: Setting, whole: bool) -> None:
        self.entrant, self.setting = entrant, setting
        self.batched = not entrant.is_function and getattr(entrant.source, "batched", False)
        # Members cannot sit out an item of a shared batch. Whole streams avoid that by moving
        # their unvalued items to the end; item by item, each member needs a player of its own.
        self.together = self.batched and whole
        self.players: list[Callable[[Floats, Floats], Any]] = []

    def allocate_run(self, values: Floats, utilities: Floats) -> Floats:
        with np.errstate(all="ignore"):  # a NaN is reported by the referee, with its item
            if not self.players:
                self._start()
            if self.together:
                return self._play_together(values, utilities)
            return self._play_apart(values, utilities)

    def _start(self) -> None:
        predictions, witness = _read_only(self.setting.predictions), self.entrant.witness
        if self.entrant.is_function and not witness:
            self.players = [self.entrant.new()] * len(predictions)
            return
        views = predictions[:, None] if self.batched else predictions
        setting = replace(self.setting, weights=_read_only(self.setting.weights))
        for member, view in enumerate([predictions] if self.together else views):
            begin = witness.wrap(self._new_player, member) if witness else self._new_player
            try:
                player = begin(setting, view)
            except _USER_ERRORS as error:
                raise _foul(error, member, 0) from error
            self.players.append(witness.wrap(player, member) if witness else player)

    def _new_player(self, setting: Setting, predictions: Floats) -> Any:
        player = self.entrant.new()
        if self.entrant.is_function:
            return player
        if hasattr(player, "start"):
            player.start(replace(setting, predictions=predictions))
        return player.allocate

    def _play_apart(self, values: Floats, utilities: Floats) -> Floats:
        batch, _, agents = values.shape
        by_item = np.array(values.transpose(1, 0, 2)[:, :, None], order="C")
        shares, nothing = np.empty_like(by_item), bytes(8 * agents)
        memory = self.entrant.memory
        for item, valued in enumerate((np.einsum("bti->tb", values) > 0).tolist()):
            state = np.concatenate([by_item[item, :, 0], utilities], axis=1)
            state.flags.writeable = False
            # Answers are kept as bytes, which also copies an array that the rule may reuse.
            answers: list[Any] = [None if is_valued else nothing for is_valued in valued]
            if memory is not None:
                keys = state.view(f"V{16 * agents}").ravel().tolist()
                answers = list(map(memory.get, keys, answers))
            untouched = state.tobytes()
            self._ask_each(answers, state[:, None] if self.batched else state, item)
            _check_untouched(state, untouched, item)
            if memory is not None:
                if len(memory) * agents > _MOST_REMEMBERED:
                    memory.clear()
                memory.update(zip(keys, answers, strict=True))
            shares[item] = np.frombuffer(b"".join(answers)).reshape(batch, 1, agents)
            try:
                pay_out(by_item[item], shares[item], utilities)
            except FoulError as foul:
                foul.item = item
                raise
        return np.array(shares[:, :, 0].transpose(1, 0, 2), order="C")

    def _ask_each(self, answers: list[bytes | None], state: Floats, item: int) -> None:
        """Fill in the missing answers. `state` has each member's values and then its utilities."""
        players, member = self.players, 0
        offered, held = state[..., : self.setting.agents], state[..., self.setting.agents :]
        shape = offered.shape[1:]
        try:
            for member in [member for member, known in enumerate(answers) if known is None]:
                answer = players[member](offered[member], held[member])
                if (
                    type(answer) is not np.ndarray
                    or answer.dtype is not _FLOAT
                    or answer.shape != shape
                ):
                    answer = as_shares(answer, shape)
                answers[member] = answer.tobytes()
        except FoulError as foul:
            foul.member, foul.item = member, item
            raise
        except _USER_ERRORS as error:
            raise _foul(error, member, item) from error

    def _play_together(self, values: Floats, utilities: Floats) -> Floats:
        valued, members = np.einsum("bti->bt", values) > 0, np.arange(len(values))
        shares = np.zeros_like(values)
        order = np.argsort(~valued, axis=1, kind="stable")
        for items in order.T[: valued.sum(axis=1).max()]:
            offered = values[members, items]
            padded = np.where(valued[members, items, None], offered, 1.0)
            inputs = _read_only(padded), _read_only(utilities)
            try:
                answer = self.players[0](*inputs)
                for given, original in zip(inputs, (padded, utilities), strict=True):
                    _check_untouched(given, original.tobytes(), 0)
                answer = as_shares(answer, offered.shape)[:, None].copy()
                pay_out(offered[:, None].copy(), answer, utilities)
            except FoulError as foul:
                foul.item = items[foul.member]
                raise
            except _USER_ERRORS as error:
                if len(values) > 1:  # find the member that causes it, if one does alone
                    UserPlayers(self.entrant, self.setting, False).allocate_run(
                        values, 0 * utilities
                    )
                raise _foul(error, 0, items[0]) from error
            shares[members, items] = answer[:, 0]
        return shares


@contextlib.contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Make allocators that draw from `random` or `np.random` repeatable, and then put both back."""
    states = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])  # noqa: NPY002


def _read_only(array: Floats) -> Floats:
    copy = array.copy()
    copy.flags.writeable = False
    return copy


def _check_untouched(inputs: Floats, before: bytes, item: int) -> None:
    """`np.add.at`, torch and C code write past the read-only flag. A row is a member."""
    if inputs.tobytes() != before:
        changed = inputs.view(np.int64) != np.frombuffer(before, np.int64).reshape(inputs.shape)
        raise FoulError(_WRITES, "wrote into its inputs", int(changed.any(axis=1).argmax()), item)


def _foul(error: BaseException, member: int, item: int) -> FoulError:
    described = describe_exception(error)
    if isinstance(error, ValueError) and "read-only" in str(error):
        return FoulError(_WRITES, f"wrote into its inputs: {described}", member, item)
    return FoulError("exception", f"raised {described}", member, item)
