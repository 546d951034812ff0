"""Translate the Cython modules to C in one process, for the build.

Cython takes several times as long to start as to translate a kernel.

Usage: python translate.py FOLDER SOURCE... -- CYTHON_OPTION...

The sources are .pyx and .pxd files. FOLDER gets NAME.c for each NAME.pyx. A C file that would not
change is not touched, so that the build does not compile it again.
"""

import gc
import hashlib
import shutil
import sys
from pathlib import Path

import Cython
from Cython.Compiler import CmdLine, Main


def module_name(source: Path) -> str:
    """A source in one of the folders here is a kernel. One beside this file is public."""
    public = source.parent.samefile(Path(__file__).parent)
    return ("vcqr." if public else "vcqr._kernels.") + source.stem


def arrange_as_package(declarations: list[Path], root: Path) -> None:
    """Copy the .pxd files to where their module names lead, which is where `cimport` looks."""
    shutil.rmtree(root, ignore_errors=True)
    for source in declarations:
        target = root.joinpath(*module_name(source).split(".")).with_suffix(".pxd")
        target.parent.mkdir(parents=True, exist_ok=True)
        target.with_name("__init__.py").touch()
        shutil.copyfile(source, target)


def translate(source: Path, output: Path, options: list[str]) -> None:
    draft = output.with_suffix(".draft.c")
    settings, sources = CmdLine.parse_command_line(
        [*options, "--module-name", module_name(source), str(source), "-o", str(draft)]
    )
    if Main.compile(sources, settings).num_errors:
        sys.exit(1)
    if not output.exists() or output.read_bytes() != draft.read_bytes():
        draft.replace(output)


def main(folder: Path, sources: list[Path], options: list[str]) -> None:
    declarations = [source for source in sources if source.suffix == ".pxd"]
    arrange_as_package(declarations, folder / "include")
    options = [*options, "--include-dir", str(folder / "include")]
    common = repr([Cython.__version__, options, *map(Path.read_bytes, declarations)]).encode()
    for source in (source for source in sources if source.suffix == ".pyx"):
        output, record = folder / f"{source.stem}.c", folder / f"{source.stem}.sha256"
        digest = hashlib.sha256(common + source.read_bytes()).digest()
        if not (output.exists() and record.exists() and record.read_bytes() == digest):
            record.unlink(missing_ok=True)
            translate(source, output, options)
            record.write_bytes(digest)


if __name__ == "__main__":
    gc.set_threshold(100_000)  # The syntax trees are large, and seldom garbage.
    divide = sys.argv.index("--")
    main(Path(sys.argv[1]), list(map(Path, sys.argv[2:divide])), sys.argv[divide + 1 :])
