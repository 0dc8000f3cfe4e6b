"""`pfpipe example`."""

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pfpipe import pipelines
from pfpipe.pipelines.bundled import example_mesh


def command(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The example to write.")] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="In place of NAME.toml; - prints it."),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file.")] = False,
    schema: Annotated[
        bool, Option("--schema", help="Print the JSON Schema of a case file, for an editor.")
    ] = False,
) -> None:
    """List the bundled cases, or write one out to edit."""
    if (output and not name) or (schema and name):
        raise pipelines.InputError("Give an example's NAME with -o, or --schema alone.")
    if schema:
        print(json.dumps(pipelines.case_schema(), indent=2))
    elif name is None:
        titles = pipelines.examples()
        for example, title in titles.items():
            print(f"{example:{max(map(len, titles))}}  {title}")
    elif str(output) == "-":
        print(pipelines.example_text(name), end="")
        if mesh := example_mesh(name):
            print(f"This case needs {mesh.name} beside it: -o FILE writes both.", file=sys.stderr)
    else:
        path, mesh = pipelines.write_example(name, output, overwrite=overwrite), example_mesh(name)
        print(f"Wrote {path}" + (f" and {path.with_name(mesh.name)}" if mesh else ""))
