"""A model written as text, such as `pressure ~ a * exp(-month / tau) + c`.

It is parsed against a list of what is allowed, and never run as Python.
"""

import ast
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from valleys._checks import unknown

_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_NUMPY = """exp expm1 log log10 log2 log1p sqrt sin cos tan arcsin arccos arctan arctan2 sinh cosh
    tanh arcsinh abs sign floor minimum maximum hypot"""
_ALIASES = {"ln": "log", "asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2"}
_ALIASES |= {"min": "minimum", "max": "maximum", "pow": "power"}
_SPECIAL = "erf", "erfc", "gamma", "j0", "j1"
_FUNCTIONS = {name: name for name in (*_NUMPY.split(), *_SPECIAL)} | _ALIASES
_CONSTANTS = {"pi": np.pi, "π": np.pi}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "\u00a0": " ", "\n": " "})
_WORD = re.compile(r"`([^`]+)`|(?<![\w.])([^\W\d]\w*)")
_LONGEST = 4000  # characters

Step = tuple[str, Any]  # a number, a name, or a function of what precedes it


class Expression:
    """Steps in postfix order. `names` are in order of appearance."""

    def __init__(self, text: str) -> None:
        self.text, words = text.strip(), list[str]()

        def disguise(match: re.Match[str]) -> str:
            """So that `lambda`, or a quoted name with spaces, is a name like any other."""
            words.append(match[1] or match[2])
            return f"w{len(words) - 1}"

        plain = unicodedata.normalize("NFC", self.text).translate(_TYPOGRAPHY)
        plain = plain.replace("²", "^2").replace("³", "^3")
        self._words, self._steps = words, list[Step]()
        try:
            if len(plain) > _LONGEST or "#" in _WORD.sub("", plain):
                raise SyntaxError
            self._compile(
                ast.parse(_WORD.sub(disguise, plain).replace("^", "**"), mode="eval").body
            )
        except (SyntaxError, RecursionError, MemoryError, OverflowError):
            raise ValueError(
                f"the formula {self.text[:200]!r} is not understood; use numbers, names, + - * / ^,"
                " < and >, brackets and functions such as exp(x), and write 2 * x for 2x"
            ) from None
        self.names = list(dict.fromkeys(item for kind, item in self._steps if kind == "name"))

    def _compile(self, node: ast.AST) -> None:
        operands: list[ast.expr]
        match node:
            case ast.Constant(value=float() | int() as number):
                return self._steps.append(("number", np.float64(number)))
            case ast.Name(id=word):
                name = self._words[int(word[1:])]
                return self._steps.append(
                    ("number", _CONSTANTS[name]) if name in _CONSTANTS else ("name", name)
                )
            case ast.BinOp(op=op) if type(op) in _OPERATORS:
                function, operands = _OPERATORS[type(op)], [node.left, node.right]
            case ast.UnaryOp(op=op) if type(op) in _OPERATORS:
                function, operands = _OPERATORS[type(op)], [node.operand]
            case ast.Compare(ops=[test]) if type(test) in _OPERATORS:
                function, operands = _OPERATORS[type(test)], [node.left, *node.comparators]
            case ast.Call(func=ast.Name(id=word), keywords=[]):
                name = self._words[int(word[1:])]
                function, operands = _function(name), node.args
                if len(operands) != function.nin:
                    raise ValueError(
                        f"the formula gives {name} {len(operands)} arguments; give {function.nin}"
                    )
            case _:
                raise SyntaxError
        for operand in operands:
            self._compile(operand)
        self._steps.append(("function", function))
        if isinstance(node, ast.Compare):  # as 0 or 1, since booleans do not add or negate
            self._steps += [("number", np.float64(1)), ("function", np.multiply)]
        return None

    def __call__(self, values: Mapping[str, Any]) -> Any:
        stack: list[Any] = []
        for kind, item in self._steps:
            if kind == "function":
                stack[-item.nin :] = [item(*stack[-item.nin :])]
            else:
                stack.append(values[item] if kind == "name" else item)
        return stack[0]


def _function(name: str) -> Any:
    if name not in _FUNCTIONS:
        raise ValueError(
            f"the formula has an {unknown('function', name, _FUNCTIONS)}."
            f" For a product, write {name} * (...)"
        )
    if name in _SPECIAL:
        from scipy import special

        return getattr(special, name)
    return getattr(np, _FUNCTIONS[name])


def parse_formula(text: str) -> tuple[Expression, Expression]:
    """The response and the model."""
    sides = re.split(r"(?:~|(?<![<>])=)(?=(?:[^`]*`[^`]*`)*[^`]*$)", text[: 2 * _LONGEST])
    if len(sides) != 2:
        raise ValueError(
            f"the formula {text[:200]!r} needs one ~; write it like 'y ~ a * exp(-x / tau)'"
        )
    return Expression(sides[0]), Expression(sides[1])
