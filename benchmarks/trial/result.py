"""What a run left, as plain arrays in the oracles' order of elements."""

from dataclasses import dataclass

import numpy as np

from benchmarks.trial.job import Job
from pfpipe import pipelines, precompute
from pfpipe.solver.arrays import Floats


@dataclass(frozen=True)
class Result:
    """`x` and `mu` are (frames, cells, elements), and `h` (frames, cells, phases).

    Phases are in the order of the job's coats. `x_from_mu` is Σ h X(μ) from the run's tables.
    `position` is each cell's x or r, and `volume` its share of the domain.
    """

    times: Floats
    position: Floats
    volume: Floats
    x: Floats
    mu: Floats
    h: Floats
    x_from_mu: Floats
    free_energy: Floats

    def moved(self, frame: int) -> float:
        """The share of the atoms that have had to move since the start."""
        return float(self.volume @ np.abs(self.x[frame] - self.x[0]).sum(1) / 2)


def read(job: Job, run: pipelines.Run) -> Result:
    """A finished run of a job."""
    fields, tables = run.fields, precompute.open_tables(run.tables.load())
    names = list(dict.fromkeys(coat.name for coat in job.coats))

    def values(name: str, **labels: list[str]) -> Floats:
        own = fields[name].load().sel(labels).transpose("time", ..., *labels).to_numpy()
        return own.reshape(len(own), -1, own.shape[-1])

    h = values("phase_fraction", phase=names)
    potentials = values("diffusion_potential", component=list(job.components[:-1]))
    order = [job.components.index(element) for element in job.system.elements]
    own = [
        tables.evaluate(run.case.phases[name].tdb_phase.removesuffix("#1"), potentials)
        for name in names
    ]
    x_from_mu = sum(h[..., [k]] * one.mole_fraction[..., order] for k, one in enumerate(own))
    if job.shape == "square":
        position = np.hypot(*np.meshgrid(fields["x"], fields["y"], indexing="ij")).ravel()
        volume = np.full(len(position), 1 / len(position))
    else:
        position = fields["x" if job.shape == "box" else "r"].to_numpy()
        volume = np.diff(np.linspace(0, 1, len(position) + 1) ** job.dimension)
    return Result(
        fields["time"].to_numpy(),
        position,
        volume,
        values("mole_fraction", component=job.system.elements),
        values("diffusion_potential", component=job.system.elements),
        h,
        np.asarray(x_from_mu),
        run.history["free_energy"].to_numpy(),
    )
