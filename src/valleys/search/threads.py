"""Keeps the few LAPACK calls of the searches on one thread."""

import functools
import sys
from contextlib import AbstractContextManager
from typing import Any


@functools.cache
def _controller(scipy_loaded: bool) -> Any:
    """List the BLAS libraries, and do so again once SciPy has loaded its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def one_thread() -> AbstractContextManager[Any]:
    """Return a block in which BLAS has one thread.

    Never yield inside it, or the objective would lose its threads too.
    """
    return _controller("scipy.linalg" in sys.modules).limit(limits=1)
