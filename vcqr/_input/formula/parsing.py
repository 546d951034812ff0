"""Split the text of a formula into the terms of its two sides."""

from collections.abc import Iterable
from typing import Any

from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, OrderedSet

from vcqr._input.formula.expansion import nodes_of, prepare_operators
from vcqr._input.formula.reads import find_reads
from vcqr._input.table import Table


def parse(formula: str, table: Table, reserved: Iterable[str]) -> tuple[Any, Any]:
    """Return the response and the covariates, each as a formulaic Formula.

    A "." leaves out the `reserved` columns, and every column that the left side reads.
    """
    if not isinstance(formula, str):
        raise ValueError(f"formula must be text such as 'y ~ a + b', not {formula!r:.60}.")
    misshapen = ValueError(f"formula must read 'response ~ covariates', not {formula!r}.")
    parser = DefaultFormulaParser()
    try:
        tree = parser.get_ast(formula)
        if not isinstance(tree, ASTNode) or (tree.operator.symbol, tree.operator.arity) != ("~", 2):
            raise misshapen
        left_out = {*reserved, *_columns_under(next(iter(tree.args)), table)}
        prepare_operators(tree, [name for name in table.names if name not in left_out])
        sides = parser.get_terms_from_ast(tree, context={})
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).partition("\n")[0]
        raise ValueError(f"formula {formula!r} cannot be parsed: {reason}") from error
    left, right = sides.lhs, sides.rhs
    if not (isinstance(left, OrderedSet) and isinstance(right, OrderedSet) and len(left) == 1):
        raise misshapen
    terms = [term for term in right if str(term) != "1"]
    if not terms and formula.rpartition("~")[2].strip() != "1":
        raise ValueError(f"formula {formula!r} has no covariates. For none, write 'y ~ 1'.")
    # The model always has an intercept, so factors are coded against one even after "- 1".
    return Formula(list(left)), Formula(["1", *terms])


def _columns_under(tree: Any, table: Table) -> list[str]:
    factors = [node.to_factor() for node in nodes_of(tree) if not isinstance(node, ASTNode)]
    return [name for factor in factors for name in find_reads(factor, table).columns]
