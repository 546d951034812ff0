"""Whether one column is an exact function of another. Only the order of their values counts."""

import numpy as np

from vcqr._types import Floats


def is_function(values: Floats, argument: Floats) -> bool:
    """They must agree wherever the argument is tied.

    And in its order they may turn only between runs in one direction, whereas the least noise makes
    them zigzag. One jump is allowed, as where a cycle starts again.
    """
    order = np.argsort(argument, kind="stable")
    steps, tied = np.sign(np.diff(values[order])), np.diff(argument[order]) == 0
    if steps[tied].any() or tied.all():
        return False
    steps = np.pad(steps[~tied], 1, "edge")
    turns = np.flatnonzero(steps[1:] * steps[:-1] < 0)
    zigzags = (steps[turns - 1] != steps[turns]) | (steps[turns + 1] != steps[turns + 2])
    return bool(zigzags.sum() <= 2)


def share_a_variable(first: Floats, second: Floats) -> bool:
    """Whether one is a function of the other wherever that is off its minimum, as hinges are."""
    return any(
        is_function(values[argument > argument.min()], argument[argument > argument.min()])
        for values, argument in ((first, second), (second, first))
    )
