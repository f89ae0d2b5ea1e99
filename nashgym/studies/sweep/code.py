"""The users' code in a plan: the fingerprint of each cell, and the texts that are played."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

from nashgym.core.errors import InputError
from nashgym.usercode.fingerprints import Fingerprint
from nashgym.usercode.sources import Sources, is_same_file

# Each costs a look in the folder for every cell. The parts of a real cell give a handful.
_MOST_EARLIER = 256


@dataclass
class PlanCode:
    """What the fingerprints of a plan's parts add up to.

    Attributes:
        earlier: for each `Cell.code`, those that the same cell may have been stored under.
        sources: the user's modules, as they were when they were fingerprinted.
        outdated: the files that were edited after an object of the plan had been made from them.
    """

    earlier: dict[str, list[str]] = field(default_factory=dict)
    sources: Sources = field(default_factory=dict)
    outdated: set[str] = field(default_factory=set)

    def add(self, parts: Sequence[Fingerprint]) -> str:
        """Return the `Cell.code` of a cell with these parts."""
        code = "".join(part.digest for part in parts)
        if not code:
            return code
        choices = [dict.fromkeys([part.digest, *part.earlier]) for part in parts]
        others = itertools.islice(itertools.product(*choices), 1, _MOST_EARLIER)
        self.earlier[code] = list(
            dict.fromkeys([*self.earlier.get(code, []), *map("".join, others)])
        )
        for part in parts:
            self.outdated.update(part.outdated)
            for name, source in part.sources.items():
                first = self.sources.setdefault(name, source)
                if first.text != source.text:
                    raise InputError(
                        f"{source.file} was edited while the plan was read; run this again"
                        if is_same_file(first.file, source.file)
                        else f"{first.file} and {source.file} are both imported as {name}, and "
                        "Python holds one module of a name; rename one, or sweep them apart"
                    )
        return code
