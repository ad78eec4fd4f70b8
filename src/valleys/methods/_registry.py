"""Methods by name."""

from valleys import methods
from valleys._checks import unknown
from valleys.methods._base import Method

METHODS: dict[str, type[Method]] = {
    kind.name: kind for kind in (getattr(methods, name) for name in methods.__all__)
}


def resolve(method: object) -> Method:
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise TypeError(
            f"method={method!r} is not a method; give a name such as 'auto', or a settings object"
            " such as valleys.methods.KbpLafCmaes()"
        )
    if method.casefold() not in METHODS:
        raise ValueError(unknown("method", method, METHODS))
    return METHODS[method.casefold()]()
