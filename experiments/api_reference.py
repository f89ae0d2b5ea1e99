"""Build the API reference from the docstrings of the public names."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import nashgym

MODULES = ("allocators", "constraints", "objectives", "report", "streams", "testing")

_INTRODUCTION = """# API reference

This page is made from the docstrings by `python -m experiments.reference --publish`. It has every
public name. A *spec* is a text such as `half-and-half:ratio=4` or `path.py:name`, and
[The game](game.md) explains the other terms. Every result prints as a summary, displays itself in a
notebook, and has `to_json()`.
"""
_CALL_WIDTH = 80  # a wider signature would scroll in the site's theme
_SECTION = re.compile(r"^(Args|Attributes):\n((?:    .*\n?)+)", re.MULTILINE)
_ENTRY = re.compile(r"^    (\w[\w, ]*): (.*(?:\n        .*)*)", re.MULTILINE)
# These need the `rl` extra, so `__all__` leaves them out.
NEED_RL = ("SB3VecEnv", "SaveHardest", "SearchCallback", "SharedPolicy")


def public() -> Iterator[tuple[str, str, Any]]:
    """Yield each public object with its module and name. A class is followed by its methods."""
    for module in (nashgym, *(getattr(nashgym, name) for name in MODULES)):
        names = [*module.__all__, *(NEED_RL if module is nashgym else ())]
        for name in sorted(names, key=lambda name: (name[0].isupper(), name)):
            thing = getattr(module, name)
            yield module.__name__, name, thing
            # A built-in part's methods are those of its base class.
            for key, member in vars(_plain_class(thing)).items() if module is nashgym else ():
                if inspect.isfunction(member) and member.__doc__ and not key.startswith("_"):
                    yield module.__name__, f"{name}.{key}", member


def _plain_class(thing: Any) -> Any:
    """Return the result's own class, if `thing` only adds a constructor to it."""
    is_front = getattr(thing, "__module__", "") == "nashgym.studies.constructors"
    return thing.__base__ if is_front else thing


def parameters(thing: Any) -> list[inspect.Parameter]:
    """Return what a user passes to `thing`, which is nothing for a result or an error."""
    if inspect.isclass(thing) and (
        _plain_class(thing).__module__.startswith("nashgym.results.")
        or thing in (nashgym.Facts, nashgym.Optimum)
        or issubclass(thing, BaseException)
    ):
        return []
    return [p for p in inspect.signature(thing).parameters.values() if p.name != "self"]


def described(thing: Any) -> set[str]:
    entries = _ENTRY.findall(inspect.getdoc(thing) or "")
    return {name.strip() for names, _ in entries for name in names.split(",")}


def page() -> str:
    parts = [_INTRODUCTION]
    current = None
    for module, name, thing in public():
        if module != current:
            parts.append(f"## {module}\n")
        current = module
        level = "####" if "." in name else "###"
        parts.append(f"{level} {name}\n")
        if parameters(thing) or not inspect.isclass(thing):
            parts.append(f"```text\n{_call(f'{module}.{name}', thing)}\n```\n")
        if spec := inspect.isclass(thing) and vars(thing).get("name"):
            parts.append(f"Its spec is `{spec}`.\n")
        parts.append(_SECTION.sub(_as_list, f"{inspect.getdoc(thing)}\n"))
    return "\n".join(parts)


def _call(name: str, thing: Any) -> str:
    plain = [p.replace(annotation=p.empty) for p in parameters(thing)]
    text = re.sub(r"<function (\w+) at \w+>", r"\1", str(inspect.Signature(plain)))
    return (
        f"{name}{text}"
        if len(name + text) <= _CALL_WIDTH
        else f"{name}(\n    {_wrapped(text[1:-1])}\n)"
    )


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _CALL_WIDTH - 4, break_on_hyphens=False).replace("\n", "\n    ")


def _as_list(section: re.Match[str]) -> str:
    lines = [f"**{'Parameters' if section[1] == 'Args' else 'Attributes'}**\n"]
    for names, text in _ENTRY.findall(section[2]):
        quoted = ", ".join(f"`{name.strip()}`" for name in names.split(","))
        lines.append(f"- {quoted}: {' '.join(text.split())}")
    return "\n".join(lines) + "\n"
