"""What a user's constraint and a user's objective have in common."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from nashgym.core.arrays import Floats
from nashgym.core.parts import Part
from nashgym.core.specs import join_spec, parameters_of, read_parameters
from nashgym.usercode.calls import Call, preparing
from nashgym.usercode.lookup import check_function, wanted_by
from nashgym.usercode.tracebacks import definition_of


class UserPart:
    """A function, or an object whose `method` does the work, and the facts of a game it may use."""

    role: str
    base: type
    method: str
    arguments: str
    facts: tuple[str, ...]

    def __init__(self, name: str, source: Any, texts: dict[str, str]) -> None:
        method = self.method
        facts = self.facts
        self.name = name
        self._parameters = {}
        defined = getattr(source, method, None)
        if inspect.isclass(source):
            parameters = read_parameters(self.name, parameters_of(source), texts)
            with preparing(Call(self.role, self.name), self.name):
                source = source(**parameters)
        elif defined:
            parameters = read_parameters(self.name, {}, texts)
        else:
            wanted = wanted_by(source, *facts)
            declared = {k: p for k, p in parameters_of(source, skip=2).items() if k not in wanted}
            parameters = self._parameters = read_parameters(self.name, declared, texts)
        self.own = source
        is_left_out = defined is None or defined is getattr(self.base, method)
        self._is_function = not defined or (is_left_out and callable(source))
        if self._is_function:
            expected = f"a function of ({self.arguments}) or a class with the method {method}"
            check_function(source, self.name, self.role, expected)
        self._wanted = wanted_by(self._code, *facts)
        self.spec = join_spec(self.name, parameters)
        self._definition = definition_of(self._code)

    @property
    def _code(self) -> Callable[..., Any]:
        code: Callable[..., Any] = self.own if self._is_function else getattr(self.own, self.method)
        return code

    def call(
        self, values: Floats | None = None, weights: Floats | None = None, **more: Any
    ) -> Call:
        return Call(self.role, self.spec, self._definition, values, weights=weights, **more)

    def tell(self, **facts: Any) -> None:
        """Set the facts of a game as attributes of the user's object."""
        if isinstance(self.own, Part):
            vars(self.own).update(facts)

    def bound_to(self, **facts: Any) -> Callable[..., Any]:
        """Return the code as a function of two arguments, with the facts that it asks for."""
        self.tell(**facts)
        filled = self._parameters | {key: facts[key] for key in self._wanted}
        return partial(self._code, **filled) if filled else self._code
