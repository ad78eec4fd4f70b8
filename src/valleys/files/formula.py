"""A model written as text, such as `pressure ~ a * exp(-month / tau) + c`.

It is parsed against a list of what is allowed, and never run as Python.
"""

import ast
import operator
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from valleys._checks import unknown
from valleys._warnings import suppress_foreign_warnings

_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,  # far quicker on single numbers than NumPy's functions
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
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
CONSTANTS = {"pi": np.pi, "π": np.pi}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "\u00a0": " ", "\n": " "})
_TYPOGRAPHY |= str.maketrans({"²": "^2", "³": "^3"})
_QUOTED = re.compile(r"(`[^`]+`)")
_WORD = re.compile(r"`([^`]+)`|(?<![\w.])([^\W\d]\w*)")
_LONGEST = 8000  # characters

Step = tuple[str, Any]  # a number, a name, or a unary or binary function of what precedes it


class Expression:
    """Steps in postfix order. `names` are in order of appearance, with the constants."""

    def __init__(self, text: str) -> None:
        self.text = text.strip()
        self._words: dict[str, str] = {}
        self._steps: list[Step] = []

        self._quoted: set[str] = set()
        self.raises_e_to_a_power = False

        def disguise(match: re.Match[str]) -> str:
            """Replace a word by a plain name, so that `lambda` or a quoted name parses like any
            other.
            """
            self._words[word := f"w{len(self._words)}"] = match[1] or match[2]
            if match[1]:
                self._quoted.add(word)
            return f" {word} "

        _check_length(self.text)
        parts = _QUOTED.split(unicodedata.normalize("NFC", self.text))
        parts[::2] = [part.translate(_TYPOGRAPHY) for part in parts[::2]]
        python = _WORD.sub(disguise, "".join(parts)).replace("^", "**").strip()
        try:
            if "#" in python or "\0" in python:
                raise SyntaxError
            with suppress_foreign_warnings():  # Python's advice does not apply
                self._compile(ast.parse(python, mode="eval").body)
        except (RecursionError, MemoryError):
            raise _too_long(self.text, "too many terms") from None
        except (SyntaxError, OverflowError, KeyError, UnicodeError) as error:
            if "too many nested" in str(error):
                raise _too_long(self.text, "too many nested brackets") from None
            raise ValueError(
                f"the formula {self.text[:200]!r} is not understood; use numbers, names, + - * / ^,"
                " < and >, brackets and functions such as exp(x), and write 2 * x for 2x"
            ) from None
        self.names = list(dict.fromkeys(item for kind, item in self._steps if kind == "name"))
        if self.raises_e_to_a_power and "e" in self.names:
            raise ValueError(
                f"the formula {self.text[:200]!r} has e as Euler's number and as a name; write"
                " exp(...) for e^(...), or use another name"
            )

    def _is_eulers_number(self, base: ast.expr, exponent: ast.expr) -> bool:
        """Tell whether e is the constant, as in e^(-k * x), and not a name, as in e^2."""
        is_e = isinstance(base, ast.Name) and self._words[base.id] == "e"
        has_a_name = any(isinstance(node, ast.Name) for node in ast.walk(exponent))
        return is_e and has_a_name and ast.unparse(base) not in self._quoted

    def _compile(self, node: ast.AST) -> None:
        """Append the stack operations that compute a node, and refuse anything but arithmetic."""
        operands: list[ast.expr]
        match node:
            case ast.Constant(value=float() | int() as number):
                return self._steps.append(("number", np.float64(number)))
            case ast.Name(id=word):
                return self._steps.append(("name", self._words[word]))
            case ast.BinOp(op=ast.Pow()) if self._is_eulers_number(node.left, node.right):
                function = np.exp
                operands = [node.right]
                self.raises_e_to_a_power = True
            case ast.BinOp(op=op) if type(op) in _OPERATORS:
                function = _OPERATORS[type(op)]
                operands = [node.left, node.right]
            case ast.UnaryOp(op=op) if type(op) in _OPERATORS:
                function = _OPERATORS[type(op)]
                operands = [node.operand]
            case ast.Compare(ops=[test]) if type(test) in _OPERATORS:
                function = _OPERATORS[type(test)]
                operands = [node.left, *node.comparators]
            case ast.Call(func=ast.Name(id=word), keywords=[]):
                name = self._words[word]
                function = _function(name)
                operands = node.args
                if len(operands) != function.nin:
                    raise ValueError(
                        f"the formula gives {name} {len(operands)} arguments; give {function.nin}"
                    )
            case _:
                raise SyntaxError
        for operand in operands:
            self._compile(operand)
        self._steps.append(("unary" if len(operands) == 1 else "binary", function))
        if isinstance(node, ast.Compare):  # as 0 or 1, since booleans do not add or negate
            self._steps += [("number", np.float64(1)), ("binary", np.multiply)]
        return None

    def __call__(self, values: Mapping[str, Any]) -> Any:
        stack: list[Any] = []
        for kind, item in self._steps:
            if kind == "binary":
                right = stack.pop()
                stack[-1] = item(stack[-1], right)
            elif kind == "name":
                value = values[item] if item in values else CONSTANTS[item]
                stack.append(np.float64(value) if type(value) in (int, float) else value)
            elif kind == "unary":
                stack[-1] = item(stack[-1])
            else:
                stack.append(item)
        return stack[0]


def _check_length(text: str) -> None:
    if len(text) > _LONGEST:
        raise _too_long(text, f"{len(text):,} characters, and the limit is {_LONGEST:,}")


def _too_long(text: str, what: str) -> ValueError:
    return ValueError(
        f"the formula {text[:40]!r}... is too long: it has {what}; shorten it, or write the model"
        " in Python for valleys.fit"
    )


def _function(name: str) -> Any:
    """Return the NumPy or SciPy function that a formula calls by this name."""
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
    """Return the response and the model, which stand on either side of the `~`."""
    _check_length(text)
    sides = re.split(r"(?:~|(?<![<>])=)(?=(?:[^`]*`[^`]*`)*[^`]*$)", text)
    if len(sides) != 2:
        raise ValueError(
            f"the formula {text[:200]!r} needs one ~; write it like 'y ~ a * exp(-x / tau)'"
        )
    return Expression(sides[0]), Expression(sides[1])
