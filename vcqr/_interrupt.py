"""Let Ctrl-C, or another task's error, end the work of a worker thread."""

from vcqr._kernels.runtime import worker


def raise_if_stopped() -> None:
    """For loops of short kernel calls, which end before they look for themselves."""
    stop = getattr(worker, "stop", None)
    if stop is not None and stop.is_set():
        raise KeyboardInterrupt
