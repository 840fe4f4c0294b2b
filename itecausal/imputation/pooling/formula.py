"""Model formulas over completed tables, in the notation of statsmodels and R.

Patsy reads the notation. It would run any Python, so each factor is first checked to hold only
columns, constants, arithmetic and a few named functions. The tables are stacked, so that
categories and spline knots mean the same in every imputation.
"""

import ast
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from math import prod
from tokenize import TokenError
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.columns import describe_column
from itecausal.data.validation import listing, suggestion
from itecausal.errors import ColumnError, DataError, TermError
from itecausal.imputation.pooling.operators import check_operators, with_powers
from itecausal.numerics.arrays import Floats

_MATH = {
    name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")
}
_PATSY = ("I", "C", "Treatment", "Sum", "center", "standardize", "bs", "cr")
_SYNTAX = (ast.Expression, ast.Constant, ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple)
_SYNTAX_PARTS = (ast.operator, ast.unaryop, ast.cmpop, ast.keyword, ast.Load)
_SLOT = re.compile(r"_column(\d+)_")
_QUOTED = r"""'[^']*'|"[^"]*\""""
_ALL_OTHERS = re.compile(rf"({_QUOTED})|(?<![^\s+(])\.(?![^\s+\-)])")
_RANDOM_EFFECT = re.compile(r"(?:^|[\s+])\([^()|<>=]*\|[^()<>=]*\)")
_FORMS = "Write it like 'y ~ x + C(site) + x:z + I(x**2)', with an unusual name in `backticks`."


@dataclass(frozen=True, eq=False)
class ModelData:
    """A formula's values in every imputation.

    Attributes
    ----------
    response, design
        Imputations by rows, and imputations by rows by `names`.
    levels
        The categories that `response` codes, if it is categorical.
    terms
        The positions in `names` that each term of the formula takes.
    column
        The label of the response, if it is a plain column.
    """

    response: Floats
    levels: tuple[Any, ...]
    design: Floats
    names: tuple[str, ...]
    terms: dict[str, list[int]]
    column: Hashable | None


def model_data(
    formula: str, labels: Sequence[Hashable], stacked: Callable[[int], pd.Series], m: int
) -> ModelData:
    """Evaluate `formula`; ``stacked(j)`` gives column `j` of all `m` tables, end to end."""
    if not isinstance(formula, str):
        raise TermError(f"The formula {formula!r} must be text. {_FORMS}")
    readable = partial(_readable, names=tuple(map(str, labels)))
    with _in_users_words(readable):
        left, notation, right, used = _parse(formula, tuple(map(str, labels)))
        values = {_slot(j): _complete_values(stacked(j), labels[j]) for j in used}
        if re.search(r"[-*:/]", notation):
            check_operators(notation, partial(_is_numeric, values))
        rows = len(next(iter(values.values())))
        response = values[left] if left in values else _evaluate(left, values, formula)
        design, names, terms = _design(right, values, rows, formula)
    levels: tuple[Any, ...] = ()
    if isinstance(response, pd.Categorical):
        response, levels = response.codes.astype(float), tuple(response.categories)
    for name, column in zip([left, *names], [response, *design.T], strict=True):
        if not np.isfinite(column).all():
            raise DataError(
                f"{readable(name)} is infinite or undefined in some rows, as the logarithm of "
                "zero is. Change the formula, or impute with a method that keeps the range."
            )
    plain_response = _SLOT.fullmatch(left)
    return ModelData(
        response.reshape(m, -1),
        levels,
        design.reshape(m, rows // m, -1),
        tuple(map(readable, names)),
        {readable(term): positions for term, positions in terms.items()},
        labels[int(plain_response[1])] if plain_response else None,
    )


def _slot(position: int) -> str:
    return f"_column{position}_"


def _readable(text: str, names: tuple[str, ...]) -> str:
    return _SLOT.sub(lambda slot: names[j] if (j := int(slot[1])) < len(names) else slot[0], text)


@contextmanager
def _in_users_words(readable: Callable[[str], str]) -> Iterator[None]:
    try:
        yield
    except TermError as error:
        raise TermError(readable(str(error))) from error.__cause__


def _is_numeric(values: dict[str, Any], code: str) -> bool:
    return not code.startswith("C(") and not isinstance(values.get(code), pd.Categorical)


def _complete_values(values: pd.Series, label: Hashable) -> Floats | pd.Categorical:
    column = describe_column(values, label)
    coded = column.encode(values)
    if np.isnan(coded).any():
        raise DataError(
            f"Column {label!r} still has missing values, and the analysis would drop those rows. "
            "Impute it, or fit each table yourself and give the fits to itecausal.pool."
        )
    if column.kind == "numeric":
        return coded
    categories = pd.Categorical.from_codes(coded.astype(np.intp), list(column.levels))
    return categories.set_ordered(column.kind == "ordered").remove_unused_categories()


@lru_cache(maxsize=64)
def _parse(formula: str, names: tuple[str, ...]) -> tuple[str, str, tuple[Any, ...], list[int]]:
    """Return the formula's two sides, Patsy's terms, and the positions of the columns used."""
    import patsy

    left, tilde, right = _with_slots(formula, names).partition("~")
    if not tilde or not _SLOT.search(left) or not right.strip():
        raise TermError(f"The formula {formula!r} needs an outcome, '~' and terms. {_FORMS}")
    others = [_slot(j) for j in range(len(names)) if _slot(j) not in left]
    right = _ALL_OTHERS.sub(lambda found: found[1] or f"({' + '.join(others) or 1})", right)
    if _RANDOM_EFFECT.search(unquoted := re.sub(_QUOTED, "", right)):
        raise TermError(
            f"The formula {formula!r} has a random effect. Fit statsmodels' mixedlm to each table, "
            "and give the fits to itecausal.pool."
        )
    try:
        right = with_powers(right) if "**" in right else right
        terms = tuple(patsy.ModelDesc.from_formula(right).rhs_termlist)
        codes = [left.strip(), *(factor.code for term in terms for factor in term.factors)]
        trees = [ast.parse(code, mode="eval") for code in codes]
    except (patsy.PatsyError, SyntaxError, TokenError, AssertionError) as error:
        raise TermError(f"The formula {formula!r} cannot be read. {_FORMS}") from error
    except RecursionError:
        raise TermError("The formula has too many terms to be read. Use fewer.") from None
    if not terms or "~" in unquoted:
        raise TermError(f"The formula {formula!r} needs one '~' and terms after it. {_FORMS}")
    for code, tree in zip(codes, trees, strict=True):
        _check_syntax(tree, formula, names)
        if not _SLOT.search(code):
            raise TermError(f"The term {code} holds no column. {_FORMS}")
    used = sorted({int(position) for code in codes for position in _SLOT.findall(code)})
    return codes[0], right, terms, used


def _with_slots(formula: str, names: tuple[str, ...]) -> str:
    """Replace every mention of a column by an identifier, whatever its name holds."""
    bare = [name for name in names if name in formula and re.search(r"[^\W\d]", name)]
    spelled = "|".join(map(re.escape, sorted(bare, key=len, reverse=True))) or r"(?!)"
    mention = re.compile(
        r"""`(?P<ticked>[^`]*)`|\bQ\(\s*(?P<mark>['"]?)(?P<quoted>.*?)(?P=mark)\s*\)"""
        r"""|'[^']*'|"[^"]*"|\^"""
        rf"|(?<![\w.])(?P<bare>{spelled})(?![\w.]|\s*\(|\s*=[^=])"
    )

    def replace(match: re.Match[str]) -> str:
        name = match["ticked"] or match["quoted"] or match["bare"]
        if name is None:
            return "**" if match[0] == "^" else match[0]
        if name not in names:
            raise _unknown_column(name, names)
        if names.count(name) > 1:
            raise ColumnError(f"{names.count(name)} columns are called {name!r}. Rename them.")
        return _slot(names.index(name))

    return mention.sub(replace, formula)


def _unknown_column(name: str, names: tuple[str, ...]) -> ColumnError:
    return ColumnError(
        f"The formula names {name!r}, which is not a column. {suggestion(name, names)}"
    )


def _check_syntax(node: ast.AST, formula: str, names: tuple[str, ...]) -> None:
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Name):
        slot = _SLOT.fullmatch(node.id)
        if not (slot and int(slot[1]) < len(names)) and node.id not in ("Treatment", "Sum"):
            raise _unknown_column(node.id, names)
        return
    if isinstance(node, ast.Call):
        called = ast.unparse(node.func)
        allowed = called in _PATSY or called.removeprefix("np.") in _MATH
        children = [*node.args, *node.keywords]
        if called.removeprefix("np.") in _MATH and len(children) != 1:
            # NumPy would take a second argument for the array to write to.
            raise TermError(f"{called}() takes one argument, unlike in {ast.unparse(node)}.")
    elif isinstance(node, ast.BinOp) and _adds_conditions(node):
        raise TermError(
            f"{ast.unparse(node)} would be true if either is, and not a count. Multiply each "
            "condition by 1 to count them, or join them with | for 'or'."
        )
    elif isinstance(node, ast.Subscript) and isinstance(node.value, ast.Name):
        raise _unknown_column(_readable(ast.unparse(node), names), names)
    else:
        allowed = isinstance(node, _SYNTAX + _SYNTAX_PARTS)
    if not allowed:
        raise TermError(
            f"The formula {formula!r} may hold only columns, numbers, arithmetic and the "
            f"functions {listing([*_PATSY, *_MATH], 20)}. Compute anything else as a column."
        )
    for child in children:
        _check_syntax(child, formula, names)


def _adds_conditions(node: ast.BinOp) -> bool:
    sides = node.left, node.right
    return isinstance(node.op, ast.Add) and all(isinstance(side, ast.Compare) for side in sides)


def _patsy_matrix(terms: Sequence[Any], values: dict[str, Any], formula: str) -> Any:
    import patsy

    functions = patsy.EvalEnvironment([{**_MATH, "np": SimpleNamespace(**_MATH)}])
    keep_rows = patsy.NAAction(NA_types=[])
    # Series, unlike Categoricals, keep their order of categories through C(...).
    data = {name: pd.Series(column) for name, column in values.items()}
    try:
        with np.errstate(all="ignore"):
            return patsy.dmatrix(patsy.ModelDesc([], list(terms)), data, functions, keep_rows)
    except patsy.PatsyError as error:
        raise TermError(f"The formula {formula!r} cannot be evaluated: {error.message}") from error
    except (ArithmeticError, AssertionError, LookupError, TypeError, ValueError) as error:
        # Splines choose their knots outside Patsy's own handling of errors.
        raise TermError(
            f"The formula {formula!r} cannot be evaluated: {error}. A spline needs a numeric "
            "column and its size, as in bs(x, df=4) or cr(x, df=3, constraints='center')."
        ) from error


def _evaluate(expression: str, values: dict[str, Any], formula: str) -> Floats:
    import patsy

    term = patsy.Term([patsy.EvalFactor(f"I(({expression}) * 1.0)")])
    matrix = np.asarray(_patsy_matrix([term], values, formula))
    if matrix.shape[1] != 1:
        raise TermError(f"The outcome in {formula!r} must be one value per row. {_FORMS}")
    return matrix[:, 0]


def _design(
    terms: Sequence[Any], values: dict[str, Any], rows: int, formula: str
) -> tuple[Floats, list[str], dict[str, list[int]]]:
    factors: list[list[Any]] = [
        [values.get(factor.code) for factor in term.factors] for term in terms
    ]
    if all(isinstance(factor, np.ndarray) for term in factors for factor in term):
        # Products of numeric columns need none of Patsy's machinery, which costs milliseconds.
        names = [term.name() for term in terms]
        design = np.array([prod(term, start=np.ones(rows)) for term in factors]).T
        return design, names, {name: [position] for position, name in enumerate(names)}
    matrix = _patsy_matrix(terms, values, formula)
    if len(matrix) != rows:
        raise TermError(f"Each term of {formula!r} must give one value per row. {_FORMS}")
    info = matrix.design_info
    positions = {name: list(range(s.start, s.stop)) for name, s in info.term_name_slices.items()}
    return np.asarray(matrix), info.column_names, positions
