"""Formulas in case files. They are parsed, checked and evaluated here; Python never runs them."""

import ast
import inspect
import math
import unicodedata
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from vpcore import checks

MAX_LENGTH, MAX_DEPTH = 10_000, 200

_Term = Callable[[Sequence[Any]], Any]  # a value, from the values of the variables
_CONSTANTS = {"pi": math.pi, "e": math.e}
_PLAIN = "sin cos tan sinh cosh tanh exp log log10 log2 sqrt cbrt abs sign floor ceil hypot"
_INVERSES = ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
FUNCTIONS: dict[str, np.ufunc] = (
    {name: getattr(np, name) for name in _PLAIN.split()}
    | {prefix + name: getattr(np, "arc" + name) for name in _INVERSES for prefix in ("a", "arc")}
    | {"ln": np.log, "pow": np.power, "min": np.minimum, "max": np.maximum}
)
_ARITHMETIC: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
}
_LOGIC: dict[type, np.ufunc] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
}
# What word processors and keyboards put in place of the plain signs.
_TYPED = {"^": "**", "²": "**2", "³": "**3", "−": "-", "–": "-", "π": "pi"}
_TYPED |= dict.fromkeys("×·⋅∙•", "*")


class Expression:
    """A formula in some `variables`, called with one array for each.

    With `logic` it may also compare, and join comparisons by and, or, not. In arithmetic, a
    comparison counts as 1 or 0.
    """

    def __init__(self, text: str, variables: Sequence[str], logic: bool = False) -> None:
        self.text, self._variables = text, list(variables)
        self._operators = _ARITHMETIC | (_LOGIC if logic else {})
        if (length := len(text)) > MAX_LENGTH:
            raise ValueError(f"a formula has {length:,} characters; the limit is {MAX_LENGTH:,}")
        plain = plain_signs(text)
        try:
            if "#" in plain:
                raise SyntaxError("it has a #")
            tree = ast.parse(" ".join(plain.split()), mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            raise ValueError(
                f"{checks.brief(text)} is not a valid expression, or is nested too deeply. Write "
                'products with *, as in "4*y*(1 - y)".'
            ) from error
        self._term = self._compile(tree.body, 0)
        if self._variables[-1:] == ["t"]:  # a function of time is known by that parameter's name
            kind = inspect.Parameter.POSITIONAL_ONLY
            self.__signature__ = inspect.Signature([inspect.Parameter(v, kind) for v in variables])

    def __repr__(self) -> str:
        return repr(self.text)

    def __call__(self, *values: Any) -> Any:
        """The value. All arithmetic is in floating point, so nothing can take long."""
        with np.errstate(all="ignore"):
            return self._term(values)

    def _compile(self, node: ast.expr, depth: int) -> _Term:
        if depth > MAX_DEPTH:
            shown = checks.brief(self.text)
            raise ValueError(f"{shown} is nested deeper than the limit, {MAX_DEPTH}")

        def applied(function: Callable[..., Any], *operands: ast.expr) -> _Term:
            terms = [self._compile(operand, depth + 1) for operand in operands]
            return lambda values: function(*[_number(term(values)) for term in terms])

        known = self._operators
        match node:
            case ast.Constant(int() | float() as number) if not isinstance(number, bool):
                value = float(number) if abs(number) < 10**308 else math.inf
                return lambda values: value
            case ast.Name(name):
                name = checks.choice("name", name, [*self._variables, *_CONSTANTS])
                if name in _CONSTANTS:
                    return lambda values: _CONSTANTS[name]
                position = self._variables.index(name)
                return lambda values: values[position]
            case ast.UnaryOp(op, operand) if type(op) in known:
                return applied(known[type(op)], operand)
            case ast.BinOp(left, op, right) if type(op) in known:
                return applied(known[type(op)], left, right)
            case ast.BoolOp(op, operands) if type(op) in known:
                return applied(lambda *parts: reduce(known[type(op)], parts), *operands)
            case ast.Compare(left, ops, rest) if all(type(op) in known for op in ops):
                return applied(_chain([known[type(op)] for op in ops]), left, *rest)
            case ast.Call(ast.Name(name), arguments, []):
                return applied(_function(name, len(arguments)), *arguments)
        extra = ", the comparisons < <= > >= with and, or, not" if ast.Lt in known else ""
        raise ValueError(
            f"{checks.brief(self.text)} has something that is not allowed. An expression may "
            f"have numbers with a decimal point, {', '.join([*self._variables, 'pi'])}, "
            f"+ - * / ^{extra}, and functions such as sin, sqrt and max."
        )


def plain_signs(text: str) -> str:
    """The text with the signs of a keyboard in place of those of print."""
    return unicodedata.normalize("NFKC", text.translate(str.maketrans(_TYPED)))


def _number(value: Any) -> Any:
    """To NumPy, true plus true is true."""
    return value.astype(float) if getattr(value, "dtype", None) == np.bool_ else value


def _function(name: str, arguments: int) -> Callable[..., Any]:
    function = FUNCTIONS[checks.choice("function", name, FUNCTIONS)]
    if name in ("min", "max") and arguments > 2:
        return lambda *parts: reduce(function, parts)
    if arguments != function.nin:
        raise ValueError(f"{name} takes {function.nin} argument(s), got {arguments}")
    return function


def _chain(tests: list[np.ufunc]) -> Callable[..., Any]:
    """a < b < c."""
    return lambda *parts: reduce(
        np.logical_and, [test(*parts[i : i + 2]) for i, test in enumerate(tests)]
    )
