"""Python started in the checkout finds the source folder first, which has no compiled kernels."""

import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path


def import_installed() -> None:
    """Put the installed package in this one's place."""
    here = Path(__file__).resolve().parent
    for entry in sys.path:
        kernels = Path(entry, "vcqr", "_kernels")
        built = any(path.suffix in (".so", ".pyd") for path in kernels.glob("runtime.*"))
        spec = PathFinder.find_spec("vcqr", [entry]) if built else None
        if spec and spec.loader and kernels.resolve().parent != here:
            for name in [name for name in sys.modules if name.startswith("vcqr.")]:
                del sys.modules[name]
            sys.modules["vcqr"] = module = module_from_spec(spec)
            spec.loader.exec_module(module)
            return
    raise ImportError(
        f"vcqr was imported from its source folder, {here}, which has no compiled kernels. Install "
        "it with `pip install .`, or in place with `pip install --no-build-isolation --editable .`"
    )
