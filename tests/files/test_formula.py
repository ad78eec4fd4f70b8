import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from valleys.files.formula import Expression, parse_formula


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -9),
        ("2^x^2", 512),
        ("lambda*`my x`/1e1", 2),
        ("(x>2)+(x>1)-max(x,4)", -2),
        ("ln(x²)", math.log(9)),
        ("x*pi", 3 * math.pi),
    ],
)
def test_formulas(text, value):
    assert Expression(text)({"x": 3.0, "lambda": 4.0, "my x": 5.0}) == pytest.approx(value)


@pytest.mark.parametrize(
    "text", ["x.real", "x[0]", "'a'", "open(x)", "2x", "x # y", "exp(x, 1)", "", "`a``b`", "℘"]
)
def test_nothing_else_is_a_formula(text):
    with pytest.raises(ValueError, match="formula"):
        Expression(text)


@pytest.mark.parametrize(
    "model", ["x+" * 9000 + "a", "x+" * 3000 + "a", "(" * 999, "-" * 7000 + "x"]
)
def test_one_that_is_too_long_is_told_so(model):
    with pytest.raises(ValueError, match="too long"):
        parse_formula(f"y ~ {model}")


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from(["exp", "max", "9" * 400, *"xa019.e+-*/^(),<>=` ²π_j\n\0"]))
    | st.text()
)
def test_any_text_is_a_formula_or_is_refused(pieces):
    try:
        _, model = parse_formula("y ~ " + "".join(pieces))
    except ValueError as error:
        assert "the formula" in str(error)
    else:
        with np.errstate(all="ignore"):
            assert isinstance(model(dict.fromkeys(model.names, 1.5)), float)
