"""The units that may follow a number in a table's cell or in a program's log."""

from typing import NamedTuple

PREFIXES = {
    "f": 1e-15,
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "µ": 1e-6,
    "μ": 1e-6,
    "m": 1e-3,
    "c": 1e-2,
    "k": 1e3,
    "M": 1e6,
    "G": 1e9,
    "T": 1e12,
}
# Straight after a number, each of these is a unit to one program and a power of ten to another.
AMBIGUOUS_LETTERS = frozenset("mMKGgTf")


class Unit(NamedTuple):
    symbol: str
    base: str  # Units with the same base convert into each other.
    size: float  # in the base


def _known_units() -> dict[str, Unit]:
    with_prefixes = "s m Hz V A W J N F H S T Pa eV Ω mol M L B rad Wh Ah"
    alone = "% K C °C °F ° dB dBm deg ppm ppb rpm psi lb ft Ha au USD EUR"
    stems = {symbol: (symbol, 1.0) for symbol in with_prefixes.split()}
    stems |= {"g": ("kg", 1e-3), "l": ("L", 1.0), "bar": ("Pa", 1e5), "hz": ("Hz", 1.0)}
    stems |= dict.fromkeys(["Ohm", "Ohms", "ohm", "ohms"], ("Ω", 1.0))
    stems |= dict.fromkeys(["sec", "secs"], ("s", 1.0))
    sizes = {
        prefix + symbol: (base, factor * size)
        for symbol, (base, size) in stems.items()
        for prefix, factor in PREFIXES.items()
    }
    sizes |= stems | {symbol: (symbol, 1.0) for symbol in alone.split()}
    sizes |= {"min": ("s", 60.0), "mins": ("s", 60.0), "h": ("s", 3600.0), "hr": ("s", 3600.0)}
    words = {"nanosecond": 1e-9, "microsecond": 1e-6, "millisecond": 1e-3, "second": 1.0}
    words |= {"minute": 60.0, "hour": 3600.0, "day": 86400.0}
    sizes |= {word + end: ("s", size) for word, size in words.items() for end in ("", "s")}
    sizes |= {f"{prefix}iB": ("B", 1024.0**power) for power, prefix in enumerate("KMGT", 1)}
    sizes |= {"KB": ("B", 1e3), "bytes": ("B", 1.0), "KHz": ("Hz", 1e3), "hPa": ("Pa", 100.0)}
    return {symbol: Unit(symbol, *size) for symbol, size in sizes.items()}


_UNITS = _known_units()


def unit_named(symbol: str) -> Unit | None:
    """Look a unit up. A power or a quotient, such as mm2 or mg/L, converts into nothing else."""
    if symbol in _UNITS:
        return _UNITS[symbol]
    factors = symbol.replace("·", "/").replace("*", "/").split("/")
    if all(factor.rstrip("^-123²³") in _UNITS for factor in factors):
        return Unit(symbol, symbol, 1.0)
    return None
