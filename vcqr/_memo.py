"""Remember a pure function's answers for as long as its first argument lives."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Generic, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
Value = TypeVar("Value")


class cached(Generic[Value]):
    """As `functools.cached_property`, which before Python 3.12 holds one lock for all threads."""

    def __init__(self, function: Callable[[Any], Value]) -> None:
        self._function, self.__doc__ = function, function.__doc__

    def __get__(self, owner: Any, kind: Any = None) -> Value:
        if owner is None:
            return cast(Value, self)
        value = vars(owner)[self._function.__name__] = self._function(owner)
        return value


def memoized(function: Function) -> Function:
    """For a function that many quantiles or targets call alike, with hashable arguments."""
    name = f"_answers of {function.__qualname__}"

    @wraps(function)
    def remembered(owner: Any, *arguments: Any) -> Any:
        answers = vars(owner).setdefault(name, {})
        if arguments not in answers:
            answers[arguments] = function(owner, *arguments)
        return answers[arguments]

    return cast(Function, remembered)


def forget(owner: Any) -> None:
    """Drop its remembered answers. Those that refer back to it would wait for the collector."""
    for name in [name for name in vars(owner) if name.startswith("_answers")]:
        del vars(owner)[name]
