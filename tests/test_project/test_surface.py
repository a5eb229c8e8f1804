"""What was released keeps working. data/surface-0.1.json lists the surface of release 0.1."""

import dataclasses
import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import pytest

import afw
import viscoplastic as vp
from viscoplastic.cli import main

ROOT = Path(__file__).parents[2]
RELEASED = json.loads((ROOT / "tests/data/surface-0.1.json").read_text())
# None means degree 0 as it always did, unless the later argument `accuracy` is given.
SAME_MEANING = {("viscoplastic.solve", "degree"): "None"}


def find(name):
    path, _, member = name.partition(":")
    module, _, last = path.rpartition(".")
    found = getattr(import_module(module), last)
    return getattr(found, member) if member else found


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_released_name_takes_its_released_arguments(name):
    found, released = find(name), RELEASED["names"][name]
    assert found.__doc__
    if released is None:
        return
    now = {k: p for k, p in inspect.signature(found).parameters.items() if k != "self"}
    for position, (key, kind, default) in enumerate(released):
        assert now[key].kind.name == kind
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now).index(key) == position
        assert default is None or repr(now[key].default) == SAME_MEANING.get((name, key), default)
    added = now.keys() - {key for key, *_ in released}
    assert all(now[key].default is not inspect.Parameter.empty for key in added)


def test_released_attributes():
    solution = vp.solve(vp.Problem(vp.rectangle(1, 1), vp.Newtonian(1)))
    attributes = [
        (solution, "mesh velocity cell_velocity pressure stress strain_rate rotation yielded"),
        (solution, "yielded_fraction converged iterations residuals factorisations gamma"),
        (solution.mesh, "points cells dim volumes facets boundaries"),
        (afw.Element(2).table("skew"), "title rows columns values"),
    ]
    for owner, names in attributes:
        assert [name for name in names.split() if not hasattr(owner, name)] == []
    assert len(dataclasses.fields(afw.Element(2).matrices())) == 12


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_released_command_keeps_its_flags(command, capsys):
    with pytest.raises(SystemExit) as stopped:
        main([command, "--help"])
    words = set(re.findall(r"[\w-]+", capsys.readouterr().out))
    assert stopped.value.code == 0
    assert {flag for flag in RELEASED["commands"][command] if flag.startswith("-")} <= words


def test_the_reference_lists_exactly_what_is_exported():
    listed = re.findall(r"^::: (\S+)", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE)
    assert all(find(name).__doc__ for name in listed)
    assert {name for name in listed if re.fullmatch(r"viscoplastic\.\w+", name)} == {
        f"viscoplastic.{name}" for name in vp.__all__
    }
    assert import_module("meshing").__all__ == [
        "Mesh",
        "box",
        "disk",
        "polygon",
        "read_mesh",
        "rectangle",
    ]
    assert afw.__all__ == ["Element"]
    assert not any(import_module(name).__all__ for name in ("vpcore", "assembly", "ssn"))
