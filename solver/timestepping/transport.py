"""A step's coefficients of transport: the faces' conduction and the fields' mobility."""

from typing import NamedTuple

import numpy as np

from pfpipe.precompute.table.protocol import Temperature, of_rows
from pfpipe.solver.arrays import Flags, Floats, Ints
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.physics import diffusion, interface_mobility, interpolation, kirchhoff
from pfpipe.solver.physics.interstitials import lattice_frame
from pfpipe.solver.physics.mobility_contrast import Material
from pfpipe.solver.physics.noise import roughened
from pfpipe.solver.physics.slow_solutes import with_loans
from pfpipe.solver.physics.spent_force import spent_force
from pfpipe.solver.physics.uphill import limit_uphill_fluxes
from pfpipe.solver.problem import layer_axis
from pfpipe.solver.state import Model
from pfpipe.solver.thermodynamics.properties import GAS_CONSTANT, ChemicalProperties


class Prediction(NamedTuple):
    """The state that is expected at `time`.

    By entry: the phase, the best guess `phi`, the steady `course`, the `potentials` that the table
    is read at, and the `properties` there. By cell: the temperature, μ, and the phases' h with the
    course's `rate`, and whether a large force has `driven` interfaces nearby. By face: the
    `warming` of `Faces`.
    """

    time: float
    temperature: Temperature
    layout: FieldLayout
    phase: Ints
    phi: Floats
    course: Floats
    potentials: Floats
    properties: ChemicalProperties
    mu: Floats
    h: Floats
    h_course: Floats
    rate: Floats
    driven: Flags
    warming: Floats


class Transport(NamedTuple):
    """The Allen-Cahn mobility (cells,), and the parts of a `Step` with the same names.

    `spikes` says whether interfaces carry any of `slow_solutes`. For `cliffs`, see `kirchhoff`.
    """

    faces: diffusion.Faces
    relaxation: Floats
    supply: Floats
    drift: Floats
    steep_flux: Floats
    spikes: bool
    cliffs: Flags


def transport(model: Model, at: Prediction, least: float, wide: bool) -> Transport:
    """A phase below the fraction `least` is left out of a face. `wide` is `kirchhoff.is_needed`."""
    grid, wells, layout, interface = model.grid, model.wells, at.layout, model.problem.interface
    lattice = lattice_frame(model.chemistry.components, interface.partitioning == "paraequilibrium")
    x, spikes = at.properties.x, False
    given = at.phase, at.potentials, of_rows(at.temperature, layout.cell)
    onsager = model.chemistry.onsager(*given, at.properties.chi, model.part.ranks)
    unturned, (onsager, chi) = onsager, lattice.properties(x, onsager, at.properties.chi)
    may_drain = wide and x.shape[1] > 1
    if lattice.is_needed or may_drain:
        mixture = interpolation.mixture(layout, interpolation.fractions(layout, at.phi), x)
    if lattice.is_needed:
        x = lattice.compositions(x, mixture.take(layout.cell, 0))
    material = Material(
        layout.start,
        at.phase,
        x,
        onsager,
        model.problem.molar_volume,
        GAS_CONSTANT * model.typical_temperature(at.time),
        model.molten,
    )
    if interface.kinetics == "paper":
        faces = diffusion.parallel_faces(grid, wells, material, at.h_course)
        relaxation = np.full(len(at.h), model.constants.paper_relaxation)
    else:
        *lent, spikes = with_loans(model, layout, at.phase, at.h_course, at.rate, onsager, chi)
        conducting, dragging = (material._replace(onsager=own) for own in lent)
        spent = np.inf
        if layer_axis(model.problem) is None:
            bulk = material._replace(onsager=unturned)
            spent = spent_force(model, bulk, at.mu, at.h_course, at.rate)
        faces = diffusion.series_faces(grid, wells, conducting, at.h_course, at.rate, least, spent)
        own = model.crystals.mobilities(layout, at.phase, at.course)
        relaxation = interface_mobility.relaxation(wells, dragging, at.course, own, at.driven)
        if interface.mobility_anisotropy:  # a ghost cannot see the whole of its normal
            model.part.refresh(relaxation)
        if wide:
            relaxation = interface_mobility.evened(model, layout, at.course, relaxation)
        relaxation = roughened(model, layout, relaxation)

    faces = faces._replace(warming=at.warming)
    drift, further, cliffs = faces.conductance[:0], None, np.zeros(at.mu.shape, bool)
    if wide:
        entry = interpolation.dominant(layout, at.phi)
        phase = at.phase.take(entry)
        leaders = (own.take(entry, 0) for own in (at.potentials, at.properties.x, onsager))
        share = at.h.take(np.arange(0, at.h.size, model.phases) + phase)
        leading = kirchhoff.LeadingPhases(phase, share, *leaders)
        further, drift = kirchhoff.remainder(
            model, faces, leading, at.temperature, material.thermal, lattice
        )
        cliffs = kirchhoff.cliffs(grid, leading.onsager, chi.take(entry, 0))
        if may_drain:
            state = at.mu, mixture, at.rate
            limit_uphill_fluxes(grid, faces, further, lattice, state, material.thermal)
    if lattice.is_needed:
        between = (mixture[:, None] + mixture.take(grid.neighbour[:, 1::2], 0)) / 2
        basis = lattice.basis(between)
        faces = faces._replace(
            conductance=basis.conductances(faces.conductance), carried=basis.fluxes(faces.carried)
        )
        if further is not None:
            drift = basis.conductances(drift)
            steep = lattice.basis(between[further.low, further.axis])
            further = further._replace(conductance=steep.conductances(further.conductance))
    supply, steep_flux = np.zeros(at.mu.shape), np.empty((0, 1, 1))
    if further is not None:
        supply, steep_flux = kirchhoff.steep_fluxes(grid, further, faces.rises(grid, at.mu))
    return Transport(faces, relaxation, supply, drift, steep_flux, spikes, cliffs)
