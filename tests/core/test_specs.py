import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nashgym import InputError
from nashgym.adversaries.lookup import as_adversary
from nashgym.core.specs import split_spec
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


@settings(max_examples=300)
@given(_SPECS)
def test_any_spec_is_read_back_alike_or_refused(spec):
    for make in (as_rule, as_constraint, as_objective, as_adversary):
        with contextlib.suppress(InputError):
            spec_as_stored = make(spec).spec
            assert make(spec_as_stored).spec == spec_as_stored
