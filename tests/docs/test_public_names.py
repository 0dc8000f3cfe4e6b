"""docs/api.md is the list of what is promised: no name comes or goes without a change to it."""

import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
SECTIONS = dict(re.findall(r"^## `(\S+)`\n(.*?)(?=^## |\Z)", PAGE, re.DOTALL | re.MULTILINE))


def test_every_stage_is_listed():
    assert {f"pfpipe.{name}" for name in ("tdb", "precompute", "solver", "pipelines")} <= {
        *SECTIONS
    }


@pytest.mark.parametrize("package", SECTIONS)
def test_the_public_names_and_their_arguments_are_those_listed(package):
    module = import_module(package)
    listed = dict(re.findall(r"^\| `(\w+)(?:\((.*?)\))?` \|", SECTIONS[package], re.MULTILINE))
    assert sorted(listed) == sorted(module.__all__)
    for name, arguments in listed.items():
        public, promised = getattr(module, name), re.findall(r"\w+", arguments)
        assert public.__doc__, name
        if promised:
            assert list(inspect.signature(public).parameters)[: len(promised)] == promised, name


def test_the_manual_prints_the_fipy_equations_as_they_are():
    page = (Path(__file__).parents[2] / "docs" / "model.md").read_text(encoding="utf-8")
    printed = re.search(r"```python\n(def allen_cahn.*?)```", page, re.DOTALL)[1]
    assert printed in inspect.getsource(import_module("pfpipe.solver.engines.fipy_equations"))
