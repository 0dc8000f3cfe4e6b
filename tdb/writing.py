"""Writing a selection as plain TDB text, one command to a line, for pycalphad's parser."""

import itertools
import re
import string
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from pfpipe.tdb.selection import SelectedPhase, Selection, used_functions
from pfpipe.tdb.syntax import amendments, keywords
from pfpipe.tdb.syntax.records import Parameter

FITTED_NAME = re.compile(r"VV?[0-9]+")  # what ESPEI fits unless it is told otherwise


def write_text(selection: Selection) -> str:
    """The same selection always gives the same text, whatever the files' spelling."""
    system = selection.system
    catalogue, functions = system.catalogue, system.functions
    lines = ["TYPE_DEFINITION % SEQ *"]
    for name in sorted(system.species & catalogue.elements.keys()):
        element = catalogue.elements[name]
        numbers = " ".join(repr(number) for number in element.numbers)
        lines.append(f"ELEMENT {name} {element.reference_phase} {numbers}")
    for name in sorted(system.species - catalogue.elements.keys()):
        formula = catalogue.species[name]
        amounts = (e + np.format_float_positional(n, trim="0") for e, n in formula.amounts.items())
        charge = f"/{formula.charge:+}" if formula.charge else ""
        lines.append(f"SPECIES {name} {''.join(amounts)}{charge}")
    # A trace has a column for every fitted symbol, also for those of other phases.
    fitted = [
        function
        for name, function in functions.defined.items()
        if FITTED_NAME.fullmatch(name) and not functions.fault(function)
    ]
    needed = {f.name: f for f in (*used_functions(selection), *fitted, *functions.used_by(fitted))}
    for name, function in sorted(needed.items()):
        assert function.ranges is not None
        value = function.ranges.spell(functions.renamed)
        lines.append(f"FUNCTION {functions.renamed.get(name, name)} {value}")
    codes = itertools.chain(string.ascii_uppercase, map(chr, itertools.count(0x4E00)))
    for _, model in sorted(selection.models.items()):
        lines.extend(_phase(model, codes))
        lines.extend(sorted(_parameter(p, functions.renamed) for p in model.parameters))
    return "".join(f"{line} !\n" for line in lines)


def _phase(model: SelectedPhase, codes: Iterator[str]) -> Iterator[str]:
    phase, carried = model.phase, "%"
    for kind, values in sorted(model.additions.items()):
        if kind == amendments.DIFFUSION:
            yield " ".join(("DIFFUSION", values[0], phase.name, *values[1:]))
        else:
            carried += next(codes)
            yield f"TYPE_DEFINITION {carried[-1]} GES A_P_D {phase.name} {kind} {' '.join(values)}"
    name = f"{phase.name}:{phase.option}" if phase.option else phase.name
    yield f"PHASE {name} {carried} {len(phase.sites)} {' '.join(map(repr, phase.sites))}"
    yield f"CONSTITUENT {name} :{':'.join(','.join(site) for site in model.constituents)}:"


def _parameter(parameter: Parameter, renamed: Mapping[str, str]) -> str:
    assert parameter.ranges is not None
    # pycalphad knows no OQ or OF. An ordered phase's own MQ and MF have just their meaning.
    kind = keywords.ORDERED_MOBILITIES.get(parameter.kind, parameter.kind)
    form = "{}"
    if parameter.logarithmic:
        # M = exp(MQ/RT)/RT. The end members' weights add up to one, so they carry the ln(RT).
        form = "R*T*({}+LN(R*T))" if parameter.is_end_member else "R*T*({})"
    return (
        f"PARAMETER {replace(parameter, kind=kind).label} {parameter.ranges.spell(renamed, form)}"
    )
