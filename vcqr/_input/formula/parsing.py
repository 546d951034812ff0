"""Split the text of a formula into its two sides, and expand them at a cost known beforehand."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Factor, Operator, OrderedSet, Term

from vcqr._errors import warn_caller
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


MOST_TERMS = 250_000

_POWERS = ("**", "^")
_PRODUCTS = (":", "*")
_UNCOUNTABLE = 10**18


class _Size(NamedTuple):
    """Upper bounds on a part of a formula: its terms, their factors, and the factors in one."""

    terms: int
    factors: frozenset[str]
    degree: int


def nodes_of(tree: Any) -> Iterator[Any]:
    """Yield operators and tokens, parents first. Long sums are too deep for recursion."""
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        yield node
        if isinstance(node, ASTNode):
            waiting.extend(node.args)


def prepare_operators(tree: Any, unused_columns: Sequence[str]) -> None:
    """Make `tree` safe to expand, with "." standing for `unused_columns`.

    Raises if the expansion would pass the limit, and warns of powers that do nothing.
    """
    sizes: dict[int, _Size] = {}

    def size_of(part: Any) -> _Size:
        is_token = not isinstance(part, ASTNode)
        return _Size(1, frozenset([part.token]), 1) if is_token else sizes.pop(id(part))

    for node in reversed([node for node in nodes_of(tree) if isinstance(node, ASTNode)]):
        if node.operator.symbol == ".":
            sizes[id(node)] = _Size(len(unused_columns), frozenset(unused_columns), 1)
            node.operator = Operator(
                ".", arity=0, precedence=0, to_terms=partial(_main_effects, unused_columns)
            )
        else:
            sizes[id(node)] = _bound(node, [size_of(part) for part in node.args])
            _warn_if_collapsed(node)
            if node.operator.symbol in _POWERS:
                expand = partial(_power, _exponent(node))
                node.operator = Operator("**", arity=2, precedence=0, to_terms=expand)
    # The left side and the intercept are no covariates, and "." alone expands nothing.
    size = sizes[id(tree)].terms - 2
    if size > max(MOST_TERMS, 2 * len(unused_columns)):
        count = f"up to {size:,}" if size < _UNCOUNTABLE - 2 else "more than 10^17"
        raise ValueError(
            f"formula expands to {count} terms, but the limit is {MOST_TERMS:,}. Interact fewer "
            "columns, or build the columns yourself and pass them as a sparse X."
        )


def _bound(node: Any, parts: Sequence[_Size]) -> _Size:
    symbol, first, last = node.operator.symbol, parts[0], parts[-1]
    factors = first.factors | last.factors
    if symbol in _POWERS:
        exponent, factors = _exponent(node), first.factors
        terms, degree = _count_subsets(first.terms, exponent), first.degree * exponent
    elif symbol in _PRODUCTS:
        terms = first.terms * last.terms + (first.terms + last.terms if symbol == "*" else 0)
        degree = first.degree + last.degree
    else:
        # Terms that are subtracted count too, since they are expanded before they go.
        terms = sum(part.terms for part in parts)
        degree = len(factors) if symbol in ("/", "in") else max(first.degree, last.degree)
    return _Size(min(terms, _count_subsets(len(factors), degree)), factors, degree)


def _count_subsets(n_items: int, largest: int) -> int:
    """Count the non-empty subsets of up to `largest` items, as far as anyone could expand them."""
    total = 0
    for size in range(1, min(n_items, largest) + 1):
        total += math.comb(n_items, size)
        if total >= _UNCOUNTABLE:
            return _UNCOUNTABLE
    return total


def _exponent(node: Any) -> int:
    text = getattr(node.args[1], "token", "")
    if not text.isdecimal() or not int(text):
        raise ValueError(
            f"formula cannot be parsed: {node.operator.symbol} must be followed by a positive "
            "integer. For arithmetic, write I(a**0.5)."
        )
    return int(text)


def _warn_if_collapsed(node: Any) -> None:
    """In a formula, a column that interacts with itself is only that column."""
    symbol = node.operator.symbol
    if symbol not in _POWERS + _PRODUCTS or any(isinstance(part, ASTNode) for part in node.args):
        return
    first, second = map(_as_written, node.args)
    exponent = _exponent(node) if symbol in _POWERS else 1 + (first == second)
    if exponent > 1:
        warn_caller(
            f"In a formula, {first}{symbol}{second} is {first} interacted with itself, which is "
            f"just {first}. For the power, write I({first}**{exponent})."
        )


def _as_written(token: Any) -> str:
    quoted = token.kind.value == "name" and not token.token.isidentifier()
    return f"`{token.token}`" if quoted else token.token


def _main_effects(columns: Iterable[str]) -> Any:
    return OrderedSet(Term([Factor(name, eval_method="lookup")]) for name in columns)


def _power(exponent: int, base: Iterable[Any], _: Any) -> Any:
    """Return formulaic's terms in formulaic's order, but drop repeats after each multiplication.

    formulaic lists all len(base) ** exponent products first. Here a product is known by a mask
    with one bit for each factor, and holds its factors in the order that first gave it.
    """
    bits: dict[str, int] = {}
    masks = {
        term: sum(bits.setdefault(factor.expr, 1 << len(bits)) for factor in term.factors)
        for term in base
    }
    products = {mask: term.factors for term, mask in masks.items()}
    for _step in range(min(exponent, len(masks)) - 1):
        longer: dict[int, Any] = {}
        for mask, factors in products.items():
            for term, added in masks.items():
                if mask | added not in longer:
                    longer[mask | added] = tuple(dict.fromkeys(factors + term.factors))
        if list(longer.items()) == list(products.items()):
            break
        products = longer
    return OrderedSet(map(Term, products.values()))
