"""What every table of a case file has in common."""

import ast
import inspect
from collections.abc import Iterable
from difflib import get_close_matches
from itertools import pairwise
from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator

from pfpipe.pipelines.case.lists import settle_rows, settle_units


class KeyProblem(ValueError):
    """A fault that lies at `key`, below the table that is being checked."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def suggest(typed: str, known: Iterable[str], listed: str = "The choices are") -> str:
    """The nearest of the known names, and all of them."""
    names = {name.lower(): name for name in known}
    near = get_close_matches(typed[:100].lower(), names, n=1)
    guess = f'Did you mean "{names[near[0]]}"? ' if near else ""
    return f"{guess}{listed}: {', '.join(names.values())}."


def match_name(typed: str, known: Iterable[str], key: str, kind: str) -> str:
    """The known name that `typed` is, in any letter case."""
    known = list(known)
    if typed in known:  # a mesh may have names that differ only in case
        return typed
    for name in known:
        if name.casefold() == typed.strip().casefold():
            return name
    raise KeyProblem(key, f'"{typed}" is not {kind}. {suggest(typed, known)}')


def plain_key(key: str) -> str:
    """A key as the schema spells it."""
    key = key.strip().lower().replace("-", "_")
    return "centre" if key == "center" else key


def _with_units(key: str, value: Any) -> Any:
    by_element = key == "diffusivity" and isinstance(value, dict)
    if (
        not (by_element or isinstance(value, list))
        or not value
        or key in ("database", "components")
    ):
        return value
    try:
        if by_element:
            return dict(zip(value, settle_units(list(value.values())), strict=True))
        if all(isinstance(row, list) for row in value):
            return settle_rows(value, by_column=key == "temperature")
        return settle_units(value)
    except ValueError as error:
        raise KeyProblem(key, str(error)) from None


def _docstrings(owner: type) -> dict[str, str]:
    """The string that follows each annotated attribute in a class's source."""
    (definition,) = ast.parse(inspect.getsource(owner)).body
    assert isinstance(definition, ast.ClassDef)
    return {
        ast.unparse(key.target): inspect.cleandoc(ast.literal_eval(text.value))
        for key, text in pairwise(definition.body)
        if isinstance(key, ast.AnnAssign) and isinstance(text, ast.Expr)
    }


class Section(BaseModel):
    """A table whose keys are fixed, and may be in any letter case."""

    model_config = ConfigDict(extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            raise ValueError(f"expected a table with the keys {', '.join(cls.model_fields)}.")
        plain = {}
        for typed, value in table.items():
            key = plain_key(str(typed))
            if key not in cls.model_fields:
                advice = suggest(key, cls.model_fields, "The keys here are")
                raise KeyProblem(str(typed), f"unknown key. {advice}")
            if key in plain:
                raise KeyProblem(key, "this is given twice, in different spellings. Keep one.")
            plain[key] = _with_units(key, value)
        return {key: value for key, value in plain.items() if value is not None}

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: Any) -> Any:
        """Add the keys' docstrings. pydantic's own option would parse the source at every start."""
        schema = handler(core_schema)
        keys = handler.resolve_ref_schema(schema)["properties"]
        for owner in reversed(cls.__mro__[: cls.__mro__.index(Section)]):
            for key, text in _docstrings(owner).items():
                if key in keys:
                    keys[key]["description"] = text
        return schema

    def given(self, *keys: str) -> list[str]:
        """Those of `keys` (of all keys, if none is named) that have a value."""
        return [key for key in keys or type(self).model_fields if getattr(self, key) is not None]
