"""Calling a user's code on rationals, and noticing when it does not stay exact."""

import contextlib
from collections.abc import Iterator

from nashgym.core.errors import NashgymError, UserCodeError
from nashgym.numeric.meter import TooLongError, UndecidedError, metered
from nashgym.usercode.calls import HANG, Call, Pulse, running
from nashgym.usercode.tracebacks import describe_exception

# The meter ends a long computation, so only a call that does no arithmetic can use this up.
_EXACT_PATIENCE = 60.0


class NotExactError(NashgymError):
    """A user's code cannot run on rationals. The message says why."""


@contextlib.contextmanager
def else_floats() -> Iterator[None]:
    """For a user's code, whatever exact arithmetic cannot finish is done in floats."""
    try:
        yield
    except TooLongError:
        raise NotExactError("its fractions grow too long") from None
    except UndecidedError:
        raise NotExactError("it compares numbers that are too close to tell apart") from None


@contextlib.contextmanager
def on_rationals(
    call: Call, effort: float, bits: int | None = None, as_meant: bool = False
) -> Iterator[Pulse]:
    """`running`, where a failure only means that floats must do, or more `bits`."""
    try:
        with metered(effort, bits, as_meant) as meter, running(call, _EXACT_PATIENCE) as pulse:
            yield pulse
    except UserCodeError as error:
        cause = error.__cause__
        if meter.undecided:
            raise meter.too_wide() from None
        if isinstance(cause, TooLongError):
            raise cause from None
        if cause is None or error.kind == HANG:
            raise NotExactError(f"on rationals it {str(error).partition(': ')[2]}") from None
        raise NotExactError(f"on rationals it raised {describe_exception(cause)}") from None
    if meter.undecided:
        raise meter.too_wide()
    if meter.rounded:
        raise NotExactError("it turns rationals into floats")
