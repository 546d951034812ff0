"""The tables, text and plots of a result."""


class Views:
    """The display methods of `InferenceResult`."""
