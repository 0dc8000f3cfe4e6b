"""Run folders whose every number is a closed form, and a browser to look at their pages."""

import shutil
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np
import pytest
import xarray as xr

from pfpipe.pipelines import load_case
from pfpipe.pipelines.run_folder.writer import Writer, keep_tables, new_record
from pfpipe.precompute.table import make_dataset
from pfpipe.solver.mesh.domain import Domain

MICRON, END = 1e-6, 7200.0


@dataclass
class MadeUp:
    """Stands in for a simulation: a layer, with w² = w₀² + kt, or shrinking balls."""

    domain: Domain
    names: tuple = ("gamma", "gamma_prime")
    components: tuple = ("AL", "NI")
    constant: float = 2e-15
    balls: list = field(default_factory=list)  # centre and first radius
    noise: float = 0.0
    time: float = 0.0

    def thickness(self):
        return np.sqrt((2 * MICRON) ** 2 + self.constant * self.time)

    def radii(self):
        return np.array([radius for _, radius in self.balls]) - MICRON * self.time / END

    def history_row(self):
        row = {"time": self.time, f"fraction_{self.names[0]}": 1 - self.time / END / 2}
        row |= {f"fraction_{self.names[1]}": self.time / END / 2, "x_AL": 0.2 + 1e-17 * self.time}
        row |= {"free_energy": -self.time, "step": self.time / 9, "iterations": 3, "cpu_time": 1}
        if self.balls:
            left = self.radii()[self.radii() > 0]
            name = self.names[1]
            return row | {f"particles_{name}": len(left), f"radius_{name}": left.mean()}
        middle, w = self.domain.size[0] / 2, self.thickness()
        row |= {"interface_1": middle - w / 2, "interface_2": middle + w / 2}
        return row | {f"thickness_{self.names[0]}": 2 * middle - w, f"thickness_{self.names[1]}": w}

    def plain_frame(self):
        domain, points = self.domain, self.domain.points()
        polar = domain.shape == "quarter-disc"
        along = np.hypot(*points.T) if polar else points[:, 0]
        depth = self.thickness() / 2 - np.abs(along - domain.size[0] / 2)
        if self.balls:
            depths = zip((centre for centre, _ in self.balls), self.radii(), strict=True)
            depth = np.max([r - np.linalg.norm(points - c, axis=1) for c, r in depths], axis=0)
        h = (1 + np.tanh(depth / (0.15 * MICRON))) / 2
        noise = self.noise * np.random.default_rng(int(self.time)).random((8, len(h)))
        solutes = [0.12 + 0.12 * h + noise[0], 0.15 - 0.07 * h][: len(self.components) - 1]
        radial = domain.shape in ("cylinder", "sphere")
        tensor = ["rr", "tt", "zz"] if radial else ["xx", "yy", "zz", "yz", "xz", "xy"]
        axes = ["r"] if radial else list("xyz"[: domain.dimension])
        stress = 1e8 * (np.outer(np.arange(1, len(tensor) + 1), h) + noise[-len(tensor) :])
        values = {
            "phase_fraction": ("phase", [1 - h, h]),
            "mole_fraction": ("component", [*solutes, 1 - sum(solutes)]),
            "diffusion_potential": ("component", [*(-1e5 * np.array(solutes)), 0 * h]),
            "displacement": ("axis", 1e-3 * points.T),
            "stress": ("tensor", stress),
            "strain": ("tensor", stress / 2e11),
        }
        space, shape = (["cell"], (domain.count,)) if polar else (axes, domain.cells)
        coordinates = {"phase": list(self.names), "component": list(self.components)}
        coordinates |= {"axis": axes, "tensor": tensor}
        for k, axis in enumerate(axes):
            coordinates[axis] = ("cell", points[:, k]) if polar else domain.centres(k)
        frame = xr.Dataset(
            {n: ((d, *space), np.reshape(v, (-1, *shape))) for n, (d, v) in values.items()},
            coordinates,
        )
        facts = {f"domain_{key}": value for key, value in vars(domain).items()}
        frame["grain"] = space, (h > 0.5).astype(np.int32).reshape(shape), facts
        frame["grain_phase"] = "grains", [0, 1]
        return frame

    def checkpoint(self):
        return {}


def parabolic_tables(components):
    """Two phases whose free energies are like paraboloids, so that tie-lines are parallel."""
    m, curvature = len(components) - 1, 2e5
    axes = m * [np.linspace(-1.2e4, 1.2e4, 13)]
    mu = np.stack(np.meshgrid(*axes, indexing="ij"), -1)
    wells = np.array([[0.12, 0.15, 0.1], [0.24, 0.08, 0.2]])[:, :m].reshape(2, *(m + 1) * [1], m)
    x = wells + mu / curvature
    return make_dataset(
        components,
        ["FCC_A1", "FCC_L12"],
        1000.0,
        axes,
        grand_potential=-(mu * (wells + mu / (2 * curvature))).sum(-1),
        mole_fraction=np.concatenate([x, 1 - x.sum(-1, keepdims=True)], -1),
        susceptibility=np.eye(m) / curvature,
        onsager=1e-20 * np.eye(m),
        status=np.where(mu[..., 0] > 9e3, 1, 0),
    )


def write_run(folder, shape="box", cells=(240,), frames=5, stop=None, title="", **physics):
    """A run of two hours on cells of 0.1 µm. With `stop`, it fails after that many steps."""
    size = tuple(0.1 * MICRON * n for n in (cells if shape == "box" else cells[:1]))
    made_up = MadeUp(Domain(shape, size, cells), **physics)
    composition = dict.fromkeys(made_up.components[:-1], 0.1)
    case = load_case(
        {
            "title": title,
            "system": {
                "database": "al-cr-ni",
                "components": list(made_up.components),
                "temperature": 1000,
                "molar_volume": 7e-6,
            },
            "phases": {
                name: {"tdb_phase": phase}
                for name, phase in zip(made_up.names, ["FCC_A1", "FCC_L12"], strict=True)
            },
            "interface": {"energy": 0.5, "width": 0.6 * MICRON},
            "domain": {"shape": shape, "size": list(size), "cells": list(cells)},
            "initial": [{"phase": made_up.names[0], "composition": composition}],
            "time": {"end": END, "outputs": frames - 1},
        }
    )
    folder.mkdir(parents=True)
    keep_tables(folder, parabolic_tables(made_up.components), None)
    with closing(Writer(folder, case, new_record("made-up", case, None), [], None)) as writer:
        for step, made_up.time in enumerate(np.linspace(0, END, 4 * frames - 3)[:stop]):
            writer.add_step(made_up, with_frame=step % 4 == 0)
        writer.mark(*(["finished"] if stop is None else ["failed", "Newton's method stalled."]))
    return folder


@pytest.fixture
def make_run(tmp_path):
    return lambda name="out", **settings: write_run(tmp_path / name, **settings)


@pytest.fixture
def make_tables():
    return parabolic_tables


@pytest.fixture(scope="module")  # no longer: its event loop would get in the way of other tests
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("needs Chromium on the PATH (Debian: apt-get install chromium)")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        with closing(playwright.chromium.launch(executable_path=program, args=quiet)) as chromium:
            yield chromium


@pytest.fixture
def visit(browser):
    """Opens a page, and fails the test on any console message, dialog or request."""
    problems = []
    with closing(browser.new_context(offline=True)) as context:

        def opened(path):
            def requested(request):
                if request.url != path.as_uri() and not request.url.startswith("data:"):
                    problems.append(request.url)

            page = context.new_page()
            page.on("request", requested)
            for event in ("console", "pageerror", "dialog"):
                page.on(event, lambda problem: problems.append(str(problem)))
            page.goto(path.as_uri())
            return page

        yield opened
    assert problems == []
