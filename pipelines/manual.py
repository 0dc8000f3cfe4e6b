"""The reference pages, generated from the commands and the case schema.

`python -m pfpipe.pipelines.manual docs` rewrites what follows the marker on each page.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

from pfpipe.pipelines.case.schema import case_schema
from pfpipe.pipelines.cli import build_app

MARKER = "<!-- Generated from here on: python -m pfpipe.pipelines.manual docs -->\n"

_KINDS = {"integer": "whole number", "string": "text", "boolean": "true or false"}
# What stands for the keys of a table whose keys are the user's own.
_PLACEHOLDERS = {"phases": "NAME", "reservoirs": "SIDE", "boundary": "SIDE"}


def pages(folder: Path) -> dict[Path, str]:
    """What each generated file in the manual's folder should hold."""
    schema = case_schema()
    result = {folder / "case.schema.json": json.dumps(schema, indent=2, ensure_ascii=False) + "\n"}
    for name, lines in (("commands.md", _commands()), ("case-file.md", _keys(schema, schema, ""))):
        preamble = (folder / name).read_text("utf-8").partition(MARKER)[0]
        result[folder / name] = preamble + MARKER + "\n".join(lines) + "\n"
    return result


def _commands() -> Iterator[str]:
    group: Any = typer.main.get_command(build_app())
    for name, command in group.commands.items():
        arguments = [one for one in command.params if one.param_type_name == "argument"]
        options = [one for one in command.params if one not in arguments and not one.hidden]
        usage = [one.metavar or one.name.upper() for one in arguments]
        usage += [f"{one.opts[-1]} {_metavar(one)}" for one in options if one.required]
        yield from ("", f"## {name}", "", "```text")
        yield from (" ".join(["pfpipe", name, *usage, "[OPTIONS]"]), "```", "", command.help, "")
        yield from ("| Option | Meaning |", "|---|---|")
        for one in arguments:
            yield _row(f"`{(one.metavar or one.name.upper()).replace(' | ', '` or `')}`", one.help)
        for one in options:
            names = ", ".join([*reversed(one.opts), *one.secondary_opts])
            plain = one.default is None or one.default is False or one.required
            shown = (
                one.opts[0] if one.default is True else getattr(one.default, "value", one.default)
            )
            default = "" if plain else f" Default: `{shown}`."
            yield _row(f"`{names} {_metavar(one)}".strip() + "`", (one.help or "") + default)


def _metavar(option: Any) -> str:
    return "" if option.is_flag else option.metavar or option.name.upper()


def _row(*cells: str | None) -> str:
    return "| " + " | ".join(" ".join((c or "").split()).replace("|", "\\|") for c in cells) + " |"


def _keys(root: dict[str, Any], table: dict[str, Any], path: str) -> Iterator[str]:
    """The section for one table, and then those of the tables within it."""
    level = "###" if "." in path.replace(".NAME", "").replace(".SIDE", "") else "##"
    yield from ("", f"{level} `{path}`" if path else "## Top level", "")
    if path:
        yield from (" ".join(table["description"].split()), "")
    yield from ("| Key | Value | Default | Meaning |", "|---|---|---|---|")
    inner: list[tuple[dict[str, Any], str]] = []
    for key, field in table["properties"].items():
        suffix, found = next(_tables(root, field, key), ("", {}))
        if found and all(found is not shown for shown, _ in inner):
            inner.append((found, f"{path}.{key}{suffix}".lstrip(".")))
        default = field.get("default")
        shown = "" if default in (None, "") else f"`{json.dumps(default)}`"
        shown = "required" if key in table.get("required", ()) else shown
        yield _row(
            f"`{key}`", _kind(field), shown, field.get("description", found.get("description"))
        )
    for found, below in inner:
        yield from _keys(root, found, below)


def _tables(root: dict[str, Any], field: Any, key: str) -> Iterator[tuple[str, dict[str, Any]]]:
    if not isinstance(field, dict):
        return
    if "$ref" in field:
        yield "", root["$defs"][field["$ref"].rpartition("/")[2]]
    for choice in (*field.get("anyOf", ()), field.get("items")):
        yield from _tables(root, choice, key)
    for _, table in _tables(root, field.get("additionalProperties"), key):
        yield f".{_PLACEHOLDERS.get(key, 'EL')}", table


def _kind(field: dict[str, Any]) -> str:
    if "anyOf" in field:
        kinds = list(dict.fromkeys(filter(None, map(_kind, field["anyOf"]))))
        return ", or ".join(kinds)
    if "x-unit" in field:
        return field["x-unit"] or "number"
    if "enum" in field or "const" in field:
        return ", ".join(f"`{choice}`" for choice in field.get("enum") or [field["const"]])
    kind = field.get("type", "object")
    if kind == "array":
        return "matrix" if "items" in field.get("items", {}) else "list"
    if isinstance(kind, list):
        return "range"
    return {"object": "table", "null": "", **_KINDS}[kind]


if __name__ == "__main__":
    for page, text in pages(Path(sys.argv[1])).items():
        page.write_text(text, "utf-8")
