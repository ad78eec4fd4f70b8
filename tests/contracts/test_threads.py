"""Runs in several threads leave the process's settings as they found them."""

import threading
import warnings

import pytest

from valleys._warnings import suppress_foreign_warnings


def overlap(context, meanwhile=lambda: None):
    """This thread enters first and leaves first."""
    entered, may_leave = threading.Event(), threading.Event()

    def second():
        with context():
            entered.set()
            may_leave.wait()

    thread = threading.Thread(target=second)
    with context():
        thread.start()
        entered.wait()
    try:
        meanwhile()
    finally:
        may_leave.set()
        thread.join()


@pytest.mark.filterwarnings("error")
def test_warnings_are_suppressed_in_one_thread_and_for_a_while():
    def warn():
        with pytest.raises(UserWarning):
            warnings.warn("the user's own", stacklevel=1)

    before = list(warnings.filters)
    with suppress_foreign_warnings():
        warnings.warn("a model's", stacklevel=1)
    overlap(suppress_foreign_warnings, warn)
    assert warnings.filters == before
