"""Operators that look like arithmetic, and that formula notation reads as something else.

Left to the notation, ``log(x)^2`` is ``log(x)``, ``post - pre`` is ``post``, and ``a/b`` is
``a + a:b``. A power becomes the arithmetic that it looks like, and the rest are refused.
"""

from collections.abc import Callable, Iterator
from typing import Any

from itecausal.errors import TermError

_LEAVES = ("PYTHON_EXPR", "NUMBER", "ZERO", "ONE")


def with_powers(right: str) -> str:
    """Wrap each power of a single factor in ``I()``; ``(a + b)^2`` stays its interactions."""
    # The innermost first, so that what a power is taken of is settled.
    for node in reversed(list(_nodes(_tree(right)))):
        if node.type != "**":
            continue
        base, text = node.args[0], _text(node)
        if base.type in _LEAVES and node.origin.code[node.origin.end :].lstrip().startswith("**"):
            raise TermError(f"{text} is raised to a power again. Write the whole inside I().")
        if base.type in _LEAVES:
            whole, start, end = node.origin.code, node.origin.start, node.origin.end
            return with_powers(f"{whole[:start]}I({text}){whole[end:]}")
        numbers = any(part.type in _LEAVES[1:] for part in _nodes(base))
        if numbers or base.type not in ("+", "-") or len(_terms(base)) < 2:
            raise TermError(f"{text} would not be read as a power. Write I({text}).")
    return right


def check_operators(right: str, is_numeric: Callable[[str], bool]) -> None:
    """Refuse a difference, product or ratio of columns that would not be computed as one."""
    for node in _nodes(_tree(right)):
        if not node.args:
            continue
        text, first, last = _text(node), node.args[0], node.args[-1]
        if node.type == "-":
            present = _terms(first) if len(node.args) == 2 else set()
            if _terms(last) and not _terms(last) & present:
                raise TermError(
                    f"'-' takes a term out of the model, and {_text(last)} is not in it. For a "
                    f"difference, write I(... - {_text(last)})."
                )
        elif node.type in ("*", ":") and len(_terms(first)) == 1 and _terms(first) == _terms(last):
            raise TermError(f"{text} would be read as {_text(first)}. Write a square with ^2.")
        elif node.type == "/":
            factors = [factor for term in _terms(node) for factor in term.factors]
            if all(is_numeric(factor.code) for factor in factors):
                raise TermError(
                    f"{text} would not be read as a ratio. Write I({text}) for one, or "
                    f"{_text(first)} + {_text(first)}:{_text(last)} for nested terms."
                )


def _tree(right: str) -> Any:
    from patsy.parse_formula import parse_formula

    return parse_formula(right).args[-1]


def _nodes(node: Any) -> Iterator[Any]:
    # Not by recursion, since a sum of many terms is a deep tree.
    waiting = [node]
    while waiting:
        yield (node := waiting.pop())
        waiting.extend(node.args)


def _text(node: Any) -> str:
    return str(node.origin.relevant_code())


def _terms(node: Any) -> set[Any]:
    import patsy

    return {term for term in patsy.ModelDesc.from_formula(_text(node)).rhs_termlist if term.factors}
