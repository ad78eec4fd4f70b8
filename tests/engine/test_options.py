"""One list of options for all signatures, and a run that searches cannot alter."""

import dataclasses
import inspect

import pytest

import valleys
from valleys.api import SearchOptions
from valleys.engine.options import NAMES, Options
from valleys.methods import Method, Publish, evaluate

DEFAULTS = {option.name: option.default for option in dataclasses.fields(Options)}


def keywords(function):
    listed = inspect.signature(function).parameters.values()
    return {one.name: one.default for one in listed if one.kind is one.KEYWORD_ONLY}


def test_the_public_signatures_have_the_options_and_their_defaults():
    assert keywords(valleys.minimize) | {"maximize": False} == DEFAULTS
    assert {*SearchOptions.__annotations__, "maximize"} == set(NAMES)
    assert keywords(valleys.Optimizer).items() <= DEFAULTS.items()


def test_a_method_publishes_its_phase_and_cannot_change_the_run():
    class Meddler(Method):
        name = "meddler"

        def search(self, run):
            yield Publish(phase="first look")
            yield from evaluate(run.start())
            with pytest.raises(dataclasses.FrozenInstanceError):
                run.batch_size = 7
            yield Publish(phase="second look")
            yield from evaluate(run.start())

    seen = []
    valleys.minimize(sum, [(0, 1)], method=Meddler(), budget=5, callback=seen.append)
    assert [progress.phase for progress in seen] == ["first look", "second look"]
