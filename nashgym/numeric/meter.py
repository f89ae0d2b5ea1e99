"""The state of one exact computation: what it may still cost, and how many bits it keeps."""

import contextlib
import gc
import math
from collections.abc import Iterator

import gmpy2

from nashgym.core.errors import NashgymError
from nashgym.numeric.rationals import Rational, as_meant

# A fraction of this length is cheap, and sums of floats from the whole range are no longer.
_ALWAYS_EXACT = 2400
_USUAL_BITS = 256


class UnprovedError(NashgymError):
    """Exact arithmetic could not finish, so nothing is proved either way."""


class TooLongError(UnprovedError):
    """The fractions grew past what exact arithmetic can finish."""


class UndecidedError(UnprovedError):
    """An enclosure is too wide to answer. More bits may do."""


class Meter:
    """`effort` is roughly in microseconds. A fraction of more than `longest` bits is enclosed.

    A float in the code, such as 0.1 or 1/3, is read as the float that it is, or with
    `reads_as_meant` as the number that it stands for. `rounded_constant` is one that differs so.
    `exp`, roots and the like are refused unless `encloses_functions`, which is for code whose own
    constants, such as `np.log(2)`, are enclosed too.
    After `imitate_floats`, each result is rounded to a float, and nothing is proved.
    """

    def __init__(self) -> None:
        self.reset(math.inf, None)

    def reset(self, effort: float, bits: int | None, reads_as_meant: bool = False) -> None:
        self.reads_as_meant = reads_as_meant
        self.encloses_functions = False
        self.imitates_floats = False
        # Equal arguments get one enclosure, which is then known to be equal to itself.
        self.images: dict[tuple[object, ...], object] = {}
        self.rounded_constant: float | None = None
        self.effort = effort
        self.spent = 0.0
        self.rounded = False
        self.undecided = False
        self.bits = bits or _USUAL_BITS
        self.longest = max(bits, _ALWAYS_EXACT) if bits else math.inf
        self.down = gmpy2.context(precision=self.bits, round=gmpy2.RoundDown)
        self.up = gmpy2.context(precision=self.bits, round=gmpy2.RoundUp)

    def imitate_floats(self) -> None:
        self.imitates_floats = True
        self.longest = 0

    def charge(self, operations: int, bits: int) -> None:
        self.spent += operations if bits < 250 else operations * (1 + (bits / 1000) ** 1.5)
        if self.spent > self.effort:
            raise TooLongError("the exact fractions grow too long; verify a shorter instance")

    def read(self, constant: float) -> Rational:
        exact = gmpy2.mpq(constant)
        meant = as_meant(constant)
        if meant != exact:
            self.rounded_constant = constant
        return meant if self.reads_as_meant else exact

    def require_functions(self, name: str) -> None:
        if not self.encloses_functions:
            raise TypeError(f"{name} is not rational")

    def too_wide(self) -> UndecidedError:
        self.undecided = True  # a user's code may catch the error
        return UndecidedError(
            "intervals cannot decide this play: it compares numbers that are too close or too small"
        )


METER = Meter()


@contextlib.contextmanager
def metered(
    effort: float, bits: int | None = None, reads_as_meant: bool = False
) -> Iterator[Meter]:
    """Meter a computation. With `bits`, a long fraction gives way to an interval."""
    METER.reset(effort, bits, reads_as_meant)
    thresholds = gc.get_threshold()
    # Millions of numbers stay alive, and looking among them for cycles would take a fifth longer.
    gc.set_threshold(max(thresholds[0], 10**6) if thresholds[0] else 0)
    try:
        yield METER
    finally:
        gc.set_threshold(*thresholds)
        METER.images = {}
        METER.effort = METER.longest = math.inf
        METER.reads_as_meant = METER.encloses_functions = METER.imitates_floats = False
