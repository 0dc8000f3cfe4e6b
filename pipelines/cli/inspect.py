"""`pfpipe inspect`."""

import json
from collections.abc import Iterator
from typing import Annotated, Any

from typer import Argument, Option

from pfpipe import pipelines
from pfpipe.pipelines.cli.columns import aligned
from pfpipe.pipelines.cli.equilibrium_text import equilibrium_lines


def command(
    paths: Annotated[
        list[str],
        Argument(
            metavar="DB... | TABLES | OUT | CASE | MESH", help="Databases, or one of the others."
        ),
    ],
    as_json: Annotated[bool, Option("--json", help="Print JSON, in SI units.")] = False,
) -> None:
    """Say what a database, a table, a run, a case or a gmsh mesh holds.

    For a database: its elements, its phases, and the elements that have a mobility in each.
    A case is checked as far as it can be without its tables, and shown in SI with its defaults.
    Its alloy's equilibrium follows: each phase's amount and composition, among the case's phases
    and among all the database's, and the stable phases that the case leaves out.
    For a .msh file: its elements, groups and sides, and its corners in its own unit.
    """
    summary = pipelines.inspect(*paths)
    if as_json:
        print(json.dumps(summary, indent=2))
    elif summary["kind"] == "case":
        from pfpipe.pipelines.case.schema import toml_text

        print(toml_text({k: v for k, v in summary.items() if k not in ("kind", "equilibrium")}))
        for line in equilibrium_lines(summary["equilibrium"]):
            print(f"# {line}".rstrip())  # as comments, so that the whole is still a case file
    else:
        print("\n".join(_lines(summary)))


def _lines(summary: dict[str, Any]) -> Iterator[str]:
    for key, value in summary.items():
        label = key.replace("_", " ")
        if value in (None, "", [], {}):
            continue
        if isinstance(value, dict):
            for title, table in _tables(label, value).items():
                yield f"{title}:"
                yield from aligned(_rows(table))
        elif isinstance(value, list) and any(" " in _text(item) for item in value):
            yield f"{label}:"
            yield from (f"  {_text(item)}" for item in value)
        else:
            yield f"{label}: {_text(value)}"


def _tables(label: str, table: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """A column whose entries are tables themselves becomes a table of its own."""
    if not all(isinstance(row, dict) for row in table.values()):
        return {label: table}
    result: dict[str, dict[str, Any]] = {label: {name: {} for name in table}}
    for name, row in table.items():
        for column, value in row.items():
            if not isinstance(value, dict):
                result[label][name][column] = value
            elif any(other[column] for other in table.values()):
                result.setdefault(column.replace("_", " "), {})[name] = value
    return result


def _rows(table: dict[str, Any]) -> list[list[str]]:
    if not all(isinstance(row, dict) for row in table.values()):
        return [[name, _text(value)] for name, value in table.items()]
    filled = (key for row in table.values() for key, value in row.items() if value is not None)
    # The widest column goes last, where a long entry does not push the others off the screen.
    columns = list(dict.fromkeys(filled))
    if "constituents" in columns:
        columns.append(columns.pop(columns.index("constituents")))
    heading = ["", *(name.replace("_", " ") if name.islower() else name for name in columns)]
    return [
        heading,
        *([name, *(_text(row.get(c)) for c in columns)] for name, row in table.items()),
    ]


def _text(value: Any) -> str:
    if value is None or value in ([], {}):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return ", ".join(f"{key} {_text(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        nested = any(isinstance(item, list | tuple) for item in value)
        return (" : " if nested else " ").join(map(_text, value))
    return f"{value:.6g}" if isinstance(value, float) else str(value)
