"""`help` suffices for every public name."""

import dataclasses
import doctest
import inspect

import numpy as np
import pytest

import valleys

HOMES = valleys, valleys.integrations, valleys.suites
PUBLIC = {name: getattr(home, name) for home in HOMES for name in home.__all__}
PUBLIC |= {"KbpLafCmaes": valleys.methods.KbpLafCmaes}
del PUBLIC["integrations"], PUBLIC["suites"]


@pytest.mark.parametrize("name", PUBLIC)
def test_its_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("secrets.randbits", lambda bits: 0)  # the seed of an example without one
    names = {"valleys": valleys, "np": np}
    examples = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed


def test_every_field_and_method_is_explained():
    for kind in filter(inspect.isclass, PUBLIC.values()):
        text = " ".join(base.__doc__ for base in kind.__mro__ if base in PUBLIC.values())
        fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
        names = [field.name for field in fields if kind is not valleys.Choice]
        names += getattr(kind, "__members__", ())
        assert [name for name in names if name[0] != "_" and name not in text] == []
    for kind in (valleys.Result, valleys.Fit, valleys.Optimizer):
        members = {name: member for name, member in vars(kind).items() if name[0] != "_"}
        routines = [n for n, m in members.items() if callable(m) or isinstance(m, property)]
        assert routines and [name for name in routines if not members[name].__doc__] == []


def test_every_argument_is_explained_and_the_main_ones_have_a_type():
    for function in [*filter(inspect.isfunction, PUBLIC.values()), valleys.Optimizer]:
        for name, parameter in inspect.signature(function).parameters.items():
            assert name == "options" or f"\n{name}\n" in inspect.getdoc(function)
            is_main = function in (valleys.minimize, valleys.fit, valleys.suggest)
            if is_main and name in ("bounds", "method", "constraints", "workers"):
                assert "Any" not in parameter.annotation


def test_the_options_behind_two_stars_are_explained_too():
    for function in (valleys.maximize, valleys.find_optima, valleys.fit_groups):
        assert "\nworkers\n" in function.__doc__
    assert "\nnoisy\n" not in valleys.find_optima.__doc__


def test_a_commands_help_offers_nothing_that_it_refuses(cli):
    assert "--gap" not in cli("minimize", "--help")[0]
    text = cli("optima", "--help")[0]
    assert "--gap" in text
    assert "--method" not in text
    assert "--noisy" not in text
