"""Finding the instance on which a user's code failed."""

from dataclasses import replace

from nashgym.core.errors import AllocatorError, UserCodeError
from nashgym.game.referee import play_instance
from nashgym.processes.workers import result_apart
from nashgym.results.fault import Fault
from nashgym.usercode.rules import AllocatorLike, named_rule


def culprit(error: UserCodeError, allocator: AllocatorLike, patience: float | None) -> Fault:
    """Return an error's fault. If one call served many episodes, each is played alone."""
    fault = Fault.of(error)
    if not fault.others or error.role != "allocator":
        return fault

    def play_each() -> None:
        rule = named_rule(allocator)
        for instance in (fault.instance, *fault.others):
            play_instance(rule, instance, 0)

    try:
        result_apart(play_each, patience)
    except AllocatorError as alone:
        return Fault.of(alone)
    return replace(fault, recurs_alone=False)
