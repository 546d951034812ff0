"""What a test, contrast or average inherits from the estimates that it rests on."""

from collections import Counter
from typing import Any

import numpy as np

from vcqr._errors import warn_caller
from vcqr._result.estimates import Estimates
from vcqr._result.printing.tables import Printed
from vcqr._storage import Stored
from vcqr._types import Array


class Doubtful(Printed, Stored):
    """For an outcome with a `reason` array."""

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        """Format 1 pickled these classes plainly, and they had no reason."""
        vars(self).update({"reason": no_reason()} | attributes)


def no_reason() -> Array:
    return np.array("", dtype=object)


def inherited(result: Estimates, cells: Any, remedy: str = "") -> str:
    """The reason for something made of the estimates at `cells`; empty if none is flagged."""
    flags = result.diagnostics._flags[cells].ravel()
    kinds = Counter(kind for own in flags for kind in dict.fromkeys(flag.kind for flag in own))
    if not kinds:
        return ""
    return (
        f"flagged estimates: {sum(map(bool, flags))} of the {len(flags)} estimates behind it are "
        f"flagged ({', '.join(kinds)}); see result.diagnostics.reason{remedy}"
    )


def warn_of(name: str, reason: Array) -> None:
    """One warning for all of an outcome's reasons."""
    if found := [str(text).partition(": ")[2] for text in reason.flat if text]:
        count = f"{len(found)} of {reason.size} values of the {name} are"
        subject = f"The {name} is" if reason.size == 1 else count
        warn_caller(f"{subject} flagged: {found[0]}.")
