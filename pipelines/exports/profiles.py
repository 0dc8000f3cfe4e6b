"""A run's profiles as one CSV file."""

from pathlib import Path

import pandas as pd
import xarray as xr

from pfpipe.pipelines.cuts import profile, scalars


def write_profiles(fields: xr.Dataset, path: Path) -> None:
    """Write a row for each frame and each cell along the report's line, in SI."""
    line, axis = profile(fields)
    centres = {name: line[name].to_numpy() for name in (axis, *line.attrs.get("through", ()))}
    with path.open("w", encoding="utf-8", newline="") as file:
        for index, time in enumerate(line["time"].to_numpy()):
            columns = dict(scalars(line.isel(time=index), [axis]))
            rows = pd.DataFrame({"time": time, **centres, **columns})
            rows.to_csv(file, header=index == 0, index=False, lineterminator="\n")
