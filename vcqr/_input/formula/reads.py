"""Which columns a factor of a formula reads, and how it treats them.

formulaic's own list leaves out any column that shares its name with a transform, such as `exp`,
and all those inside a stateful transform.
"""

import ast
import re
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

_STRING_OR_QUOTED_NAME = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")
_NAMESPACES = ("np", "contr")
_BITWISE = ast.BitAnd | ast.BitOr | ast.BitXor | ast.Invert | ast.LShift | ast.RShift
_SHIFTS = frozenset({"lag", "shift"})
_TESTS_OF_MISSING = frozenset({"isna", "isnull", "notna", "notnull", "isnan", "isfinite"})
_FILLS = frozenset({"fillna", "ffill", "bfill", "interpolate", "combine_first", "nan_to_num"})


class Reads(NamedTuple):
    """The columns of one factor.

    Attributes:
        columns: All of them, in the order in which they are written.
        needed_complete: Those in which a missing cell spoils its own row, even if the factor
            hides it, as `a > 0` does. The others are only shifted, filled or tested for gaps.
        only_arithmetic: Whether the factor means the same if whole numbers become floats.
    """

    columns: tuple[str, ...]
    needed_complete: tuple[str, ...]
    only_arithmetic: bool = True


def find_reads(factor: Any, known: Container[str]) -> Reads:
    """Return what a formulaic Factor reads among the `known` columns."""
    if factor.eval_method.value == "lookup":
        return Reads((factor.expr,), (factor.expr,))
    if factor.eval_method.value != "python":
        return Reads((), ())
    tree = _parse(factor)
    uses = [(name, calls) for name, calls in _uses(tree, frozenset(), set()) if name in known]
    handled = {name for name, calls in uses if calls & (_TESTS_OF_MISSING | _FILLS)}
    needed = [name for name, calls in uses if name not in handled and not calls & _SHIFTS]
    return Reads(
        columns=tuple(dict.fromkeys(name for name, _ in uses)),
        needed_complete=tuple(dict.fromkeys(needed)),
        only_arithmetic=not any(map(_depends_on_types, ast.walk(tree))),
    )


def plain_name(factor: Any) -> str:
    """Return "race" for `C(race, ...)`, and the code of any other factor."""
    call = _parse(factor) if factor.eval_method.value == "python" else None
    if isinstance(call, ast.Call) and _called(call) == "C" and call.args:
        return _variable(call.args[0]) or factor.expr
    return factor.expr


def _parse(factor: Any) -> ast.expr:
    # A name in back-ticks is no Python, so it is rewritten as the Q() call that means the same.
    code = _STRING_OR_QUOTED_NAME.sub(lambda match: match[1] or f"Q({match[2]!r})", factor.expr)
    return ast.parse(code.strip(), mode="eval").body


def _uses(
    node: ast.AST, calls: frozenset[str], local: set[str]
) -> Iterator[tuple[str, frozenset[str]]]:
    """Yield each variable under `node`, with the functions and methods that it passes through."""
    children = list(ast.iter_child_nodes(node))
    if (name := _variable(node)) is not None:
        if name not in local:
            yield name, calls
        return
    if _is_in_namespace(node):
        return
    if isinstance(node, ast.Call):
        calls = calls | {_called(node)}
        if isinstance(node.func, ast.Name):
            children.remove(node.func)
    elif isinstance(node, ast.Lambda):
        local = local | {argument.arg for argument in node.args.args}
    for loop in getattr(node, "generators", ()):
        bound = {part.id for part in ast.walk(loop.target) if isinstance(part, ast.Name)}
        yield from _uses(loop.iter, calls, local)
        local = local | bound
    for child in children:
        yield from _uses(child, calls, local)


def _variable(node: ast.AST) -> str | None:
    """Return the name if `node` is `name` or `Q("name")`."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and _called(node) == "Q" and node.args:
        quoted = node.args[0]
        return str(quoted.value) if isinstance(quoted, ast.Constant) else None
    return None


def _called(call: ast.Call) -> str:
    function = call.func
    return function.attr if isinstance(function, ast.Attribute) else getattr(function, "id", "")


def _is_in_namespace(node: ast.AST) -> bool:
    return isinstance(node, ast.Attribute) and _variable(node.value) in _NAMESPACES


def _depends_on_types(node: ast.AST) -> bool:
    if isinstance(node, ast.Call) and _called(node) == "C" and node.args:
        return _variable(node.args[0]) is None  # Computed labels must stay exact.
    if isinstance(node, ast.Attribute):
        return not _is_in_namespace(node)
    return isinstance(node, _BITWISE | ast.Subscript)
