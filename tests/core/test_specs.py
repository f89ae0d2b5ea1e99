import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nashgym import InputError
from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.lookup import AGENT_LIBRARY, as_adversary
from nashgym.allocators.base import ALLOCATORS
from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.specs import split_spec
from nashgym.files import RECORD_LIBRARY
from nashgym.objectives.base import OBJECTIVES
from nashgym.storage.floor_library import FLOOR_LIBRARY
from nashgym.usercode.constraints import as_constraint
from nashgym.usercode.objectives import as_objective
from nashgym.usercode.rules import as_rule
from tests.support import ALLOCATOR_SPECS, CONSTRAINT_SPECS


def test_a_path_may_hold_colons():
    assert split_spec(r"C:\a\mine.py:rule:power=3, b = x") == (
        r"C:\a\mine.py:rule",
        {"power": "3", "b": "x"},
    )


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("pase", "did you mean 'pace'"),
        ("half-and-half:ration=2", "did you mean 'ratio'"),
        ("half-and-half:ratio=nan", "finite number"),
        ("half-and-half:ratio=0.5", "at least 1"),
        ("half-and-half:ratio=2,ratio=3", "twice"),
        ("half-and-half:sample=1", "true or false"),
        ("half-and-half:4", "key=value"),
        ("pace:ratio=2", "no parameter"),
        ("absent.py:rule", "no file"),
        ("absent.py", "name the allocator"),
        ("math:pi", "allocator must be"),
        ("", "not a spec"),
    ],
)
def test_a_bad_spec_names_the_cause(spec, cause):
    with pytest.raises(InputError, match=cause):
        as_rule(spec)


LIBRARIES = pytest.mark.parametrize(
    "library", [RECORD_LIBRARY, FLOOR_LIBRARY, AGENT_LIBRARY], ids=lambda library: library.prefix
)
KINDS = pytest.mark.parametrize("make", [as_rule, as_constraint, as_objective, as_adversary])


@LIBRARIES
def test_every_name_in_a_library_stands_for_a_file(library):
    assert {library.path(name).is_file() for name in library.names()} == {True}


@LIBRARIES
def test_a_library_suggests_the_nearest_name(library):
    name = library.names()[0]
    with pytest.raises(InputError, match=f"did you mean '{name}'"):
        library.path(f"{name}z")


@KINDS
@pytest.mark.parametrize(
    ("spec", "cause"),
    [("absent.py:part", "there is no file"), ("math:sqr", "did you mean 'sqrt'"), ("x", "unknown")],
)
def test_every_kind_of_part_is_looked_up_alike(make, spec, cause):
    with pytest.raises(InputError, match=cause):
        make(spec)


@pytest.mark.parametrize(
    ("make", "registry", "name"),
    [
        (as_rule, ALLOCATORS, "pace"),
        (as_constraint, CONSTRAINTS, "free"),
        (as_objective, OBJECTIVES, "nash"),
        (as_adversary, ADVERSARIES, "anneal"),
    ],
)
def test_a_built_in_class_has_its_registered_name(make, registry, name):
    assert make(registry.built_in[name]).spec == name


_KEYS = st.sampled_from(["ratio", "seed", "low", "epsilon", "steps", "binary", "month", "x", ""])
_VALUES = st.one_of(
    st.floats().map(str), st.integers().map(str), st.text(max_size=6), st.just("9" * 400)
)
_NAMES = st.sampled_from(
    [s.split(":")[0] for s in ALLOCATOR_SPECS + CONSTRAINT_SPECS]
    + ["staircase", "banishment", "utility-ratio"]
)
_SPECS = st.one_of(
    st.text(max_size=20),
    st.builds(
        lambda n, pairs: f"{n}:{','.join(map('='.join, pairs))}",
        _NAMES,
        st.lists(st.tuples(_KEYS, _VALUES), max_size=2),
    ),
)


@pytest.mark.slow
@settings(max_examples=300)
@given(_SPECS)
def test_any_spec_is_read_back_alike_or_refused(spec):
    for make in (as_rule, as_constraint, as_objective, as_adversary):
        with contextlib.suppress(InputError):
            spec_as_stored = make(spec).spec
            assert make(spec_as_stored).spec == spec_as_stored
