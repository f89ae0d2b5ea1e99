"""The trained policies that come with nashgym. Each plays any size, and is named `agent:NAME`."""

import functools
from pathlib import Path
from typing import Any

from nashgym.adversaries.learned.folder import RECORD
from nashgym.adversaries.learned.player import PolicyPlayer
from nashgym.core.errors import brief, require, suggest

SHIPPED = Path(__file__).parent / "agents"

_PREFIX = "agent:"


def shipped_names() -> list[str]:
    return sorted(_PREFIX + path.parent.name for path in SHIPPED.glob(f"*/{RECORD}"))


def names_shipped(spec: Any) -> bool:
    return isinstance(spec, str) and spec.startswith(_PREFIX)


@functools.cache
def shipped(name: str) -> PolicyPlayer:
    require(name in shipped_names(), f"there is no {brief(name)}; {suggest(name, shipped_names())}")
    return PolicyPlayer(SHIPPED / name.removeprefix(_PREFIX), name)
