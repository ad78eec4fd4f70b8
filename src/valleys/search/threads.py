"""Keeps the few LAPACK calls of the searches on one thread."""

import functools
import sys
from contextlib import AbstractContextManager
from typing import Any


@functools.cache
def _controller(scipy_loaded: bool) -> Any:
    """SciPy brings a BLAS of its own, so the libraries are listed again once it is loaded."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def one_thread() -> AbstractContextManager[Any]:
    """Never yield inside this block: the objective's threads are its own business."""
    return _controller("scipy.linalg" in sys.modules).limit(limits=1)
