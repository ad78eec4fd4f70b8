"""Quantities of pint, Astropy and unyt. A fit is made in the unit of y."""

from typing import Any


def unit_of(quantity: Any) -> Any:
    if not hasattr(quantity, "to") or hasattr(quantity, "iloc"):  # a table may have such a column
        return None
    return getattr(quantity, "units", getattr(quantity, "unit", None))


def magnitude(quantity: Any) -> Any:
    if unit_of(quantity) is None:
        return quantity
    return quantity.magnitude if hasattr(quantity, "magnitude") else quantity.value


def curve_in(unit: Any, curve: Any) -> Any:
    """Return a curve's numbers in a unit. If it does not convert, the parameters make up for it."""
    if unit is not None and unit_of(curve) is not None:
        try:
            curve = curve.to(unit)
        except Exception:  # each library has errors of its own
            return magnitude(curve)
    return magnitude(curve)


def sigma_in(unit: Any, sigma: Any, squared: bool) -> Any:
    """Return errors as numbers in y's unit. An error is a difference, so 1 K is 1 °C."""
    if (own := unit_of(sigma)) is None:
        return sigma
    if unit is None:
        raise ValueError(f"sigma is in {own}, and y has no unit; give both a unit, or neither")
    try:
        steps = [type(sigma)(1.0, of) - type(sigma)(0.0, of) for of in (own, unit)]
        return magnitude(sigma) * magnitude(
            steps[0].to(unit_of(steps[1] ** 2 if squared else steps[1]))
        )
    except Exception:
        raise ValueError(
            f"sigma is in {own}, which does not convert to y's {unit}; give it in that unit"
        ) from None
