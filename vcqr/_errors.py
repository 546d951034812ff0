"""The exceptions and warnings that vcqr raises."""


class UnboundedProblemError(ArithmeticError):
    """The V-problem has no minimum: its penalty is too small for the rank of the design."""


class ConvergenceWarning(UserWarning):
    """A solver stopped before it reached its tolerance."""


class InferenceWarning(UserWarning):
    """Some results are missing or should not be trusted; the diagnostics say which and why."""
