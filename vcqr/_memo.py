"""Remember a pure function's answers for as long as its first argument lives."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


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
