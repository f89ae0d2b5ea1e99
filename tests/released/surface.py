"""What this build offers to programs, as plain data.

At a release, run `python -m tests.released.surface > tests/released/VERSION.json`.
"""

import contextlib
import inspect
import json
import tempfile

import typer

import nashgym
from nashgym.cli.main import app


def offered():
    """Every public object, by its dotted name."""
    found = {name: getattr(nashgym, name) for name in [*dir(nashgym), "SB3VecEnv"]}
    for prefix, module in list(found.items()):
        if inspect.ismodule(module):
            found |= {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
    return found


def arguments(thing):
    """The name, kind and default of each argument, in order."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, BaseException)):
        return []
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else _plain(p.default)]
        for p in inspect.signature(thing).parameters.values()
    ]


def _plain(default):
    return getattr(default, "__name__", repr(default))


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(flag for p in command.params for flag in p.opts if flag.startswith("--"))
        for name, command in commands.items()
    }


def attributes():
    """Of one result of each kind."""
    tiny = {"agents": 2, "items": 2}
    found = nashgym.attack("myopic-greedy", **tiny, evaluations=20)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        card = nashgym.stress(
            "uniform", seconds=0.3, agents=[2], constraints=["free"], max_ratio=1.5
        )
        results = {
            "attack": found,
            "instance": found.instance,
            "origin": found.instance.origin,
            "replay": found.replay,
            "bound": found.replay.bounds[0],
            "solve": found.replay.optimum,
            "compare": nashgym.compare(found.instance),
            "verify": nashgym.verify(found.instance),
            "simplify": nashgym.simplify(found.instance),
            "over_time": nashgym.over_time(found.replay),
            "harden": nashgym.harden(
                "seeded-pace", **tiny, tune={"seed": (1, 2)}, rounds=1, evaluations=20
            ),
            "stress": card,
            "fault": card.faults[0],
            "worst case": card.worst[0],
            "sweep": nashgym.sweep({"allocators": "uniform", "evaluations": 2}, "sweep", jobs=1),
            "train": nashgym.train("uniform", **tiny, steps=1, out="policy"),
            "SB3VecEnv": nashgym.SB3VecEnv(1),
        }
    return {
        kind: [name for name in dir(result) if not name.startswith("_")]
        for kind, result in results.items()
    }


if __name__ == "__main__":
    surface = {
        "arguments": {name: arguments(thing) for name, thing in offered().items()},
        "flags": flags(),
        "attributes": attributes(),
    }
    sections = [
        f'"{section}": {{\n'
        + ",\n".join(f' "{name}": {json.dumps(entry)}' for name, entry in entries.items())
        + "\n}"
        for section, entries in surface.items()
    ]
    print("{" + ",\n".join(sections) + "}")
