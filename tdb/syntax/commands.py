"""Reading each command of a TDB file into a record."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

from pfpipe.tdb.errors import DatabaseError
from pfpipe.tdb.notes import SKIPPED, Notes
from pfpipe.tdb.syntax import amendments, keywords, limits
from pfpipe.tdb.syntax.ranges import number_field, parse_ranges
from pfpipe.tdb.syntax.records import (
    ConstituentArray,
    Constituents,
    Declaration,
    Element,
    Function,
    Parameter,
    Record,
    Refusal,
    Species,
)
from pfpipe.tdb.syntax.statements import Fault, Statement, excerpt, split_statements

_KEYWORD = re.compile(r"[^\s:(,]{0,40}")
_PHASE_NAME = re.compile(r"[-A-Z0-9_()/]+")
_SPECIES_NAME = re.compile(r"[-+*/_.A-Z0-9]+")
_FUNCTION = re.compile(r"\S++\s++([^\s,#]++)#?")
_CONSTITUENTS = re.compile(r"\S++\s++([^\s:]++)(?::[A-Z](?=\s++:))?\s*+:([^>]*+)")
_TYPE = re.compile(r"\S++\s++(\w++)\s*+(?:&\s*+([^\s#(]++)(?:#\d++)?\s*+)?\(")
_DESIGNATION = re.compile(
    r"\s*+([^\s,&:;]++)(?::[A-Z])?\s*+(?:&\s*+([^\s,#]++)(?:#\d++)?\s*+)?,"
    r"([^;()]++)(?:;\s*+([0-9]{0,9}+)\s*+)?\)"
)
# No function takes two arguments, so that of LN(1,00E-4) can only be one number.
_DECIMAL_COMMA = re.compile(r"(?<=\()([0-9]++),(?![0-9]{3}(?![0-9]))([0-9]++(?:E[-+]?[0-9]++)?\))")
_LIKE_A_PARAMETER = re.compile(r"\w\([\w&]++,[^;()]*+(?:;\d)?\)\s*+[\d,][^;]{0,2000}+;")


def read_records(text: str, file: str, notes: Notes) -> Iterator[Record]:
    """The records of a decoded file. Only a file that is cut short or too long is refused here."""
    in_prose = False
    for count, statement in enumerate(split_statements(text, file, notes)):
        if count == limits.COMMANDS:
            raise DatabaseError(
                f"{statement.place}: more commands than the limit of {limits.COMMANDS}. "
                "Save only the elements that you need."
            )
        word = _KEYWORD.findall(statement.text[:40])[0]
        command = keywords.command_named(word)
        # A "!" inside a reference ends the list early, and its rest is prose too.
        if command is None and in_prose and not _LIKE_A_PARAMETER.search(statement.text[:3000]):
            continue
        in_prose = command in keywords.PROSE
        if command in keywords.HARMLESS:
            if command not in keywords.BOILERPLATE:
                notes.add(SKIPPED, command)
            continue
        record = _read(statement, command, word, notes)
        if not statement.closed:
            _check_last(statement, record, word, notes)
        if record is not None:
            yield record


def _read(statement: Statement, command: str | None, word: str, notes: Notes) -> Record | None:
    try:
        if command is None:
            raise Fault(f"{excerpt(word or statement.text)} is not a command that pfpipe knows")
        if len(statement.text) > limits.COMMAND_CHARACTERS:
            raise Fault(
                f"the command is longer than the limit of {limits.COMMAND_CHARACTERS} characters"
            )
        return _READERS[command](statement, notes)
    except Fault as fault:
        start, message = statement.text[: limits.COMMAND_CHARACTERS], statement.explain(fault)
        name = "".join(start.split(maxsplit=2)[1:2]).partition(":")[0][:100]
        if command == "FUNCTION":
            return Function(name, None, statement.place, message)
        if command in ("PHASE", "CONSTITUENT") and _PHASE_NAME.fullmatch(name):
            return Refusal(frozenset({name}), message, declares=True)
        if command is None and not _is_like_a_command(word, start):
            # Prose, such as MatCalc's bare list of references, may mention any phase.
            start = " ".join(start.split(maxsplit=2)[:2])
        words = frozenset(re.findall(r"[-\w/]+", start) + re.findall(r"\w+", start))
        return Refusal(words, message, essential=command == "PARAMETER")


def _is_like_a_command(word: str, text: str) -> bool:
    return bool(
        re.fullmatch(r"[A-Z]+(_[A-Z]+)+|CASE", word)
        or _LIKE_A_PARAMETER.search(text[:3000])
        or re.search(r"\bGES\s", text[:3000])
    )


def _check_last(statement: Statement, record: Record | None, word: str, notes: Notes) -> None:
    """A last command may lack its "!" only if it is whole."""
    begun = any(keywords.abbreviates(word, command) for command in keywords.MEANINGFUL)
    if not begun or (not keywords.command_named(word) and word != statement.text):
        return
    unfinished_list = isinstance(record, Constituents) and ":" not in statement.text[-1:]
    if getattr(record, "fault", None) or isinstance(record, Declaration) or unfinished_list:
        raise DatabaseError(
            f"{statement.place}: the file is cut short in the middle of the command "
            f"{excerpt(statement.text, 50)}. Copy or download it again, or finish the command."
        )
    heading = 'The last command has no "!"; check that the file is whole'
    notes.add(heading, str(statement.place), about=None)


def _element(statement: Statement, notes: Notes) -> Element:
    words = statement.text.split()[1:]
    if not words or not re.fullmatch(r"[A-Z]{1,2}|/-", words[0]):
        raise Fault("an element's name has one or two letters")
    try:
        _, phase, mass, enthalpy, entropy = words[:5]
        numbers = tuple(number_field(word) for word in (mass, enthalpy, entropy))
    except ValueError:
        if not statement.closed:
            raise Fault("the element lacks its mass, enthalpy or entropy") from None
        notes.add(
            "An element's data cannot be read, so it has its standard mass",
            f"{words[0]} ({statement.place})",
        )
        return Element(words[0])
    # pycalphad cannot read a sign here. Of the three, only the mass is ever used.
    numbers = tuple(max(0.0, number) for number in numbers)
    return Element(words[0], re.sub(r"[^-A-Z0-9_()/]", "_", phase), numbers)


def _species(statement: Statement, notes: Notes) -> Species:
    words = statement.text.split()[1:]
    if len(words) < 2 or not _SPECIES_NAME.fullmatch(words[0]):
        raise Fault("a species is written as SPECIES AL2O3 AL2O3")
    return Species(words[0], "".join(words[1:]), statement.place)


def _function(statement: Statement, notes: Notes) -> Function:
    match = _FUNCTION.match(statement.text)
    if not match:
        raise Fault("the function has no name")
    try:
        return Function(match[1], parse_ranges(statement, match.end()), statement.place)
    except Fault as fault:
        return Function(match[1], None, statement.place, statement.explain(fault))


def _phase(statement: Statement, notes: Notes) -> Declaration:
    words = statement.text.split()[1:]
    if len(words) < 4 or not re.fullmatch("[0-9]{1,9}", words[2]):
        raise Fault("a phase is written as PHASE FCC_A1 % 2 1 1")
    name, _, option = words[0].partition(":")
    if not _PHASE_NAME.fullmatch(name) or not re.fullmatch("[A-Z]*", option):
        raise Fault(f"rename the phase {excerpt(words[0])}: use only letters, digits and _-()/")
    count = int(words[2])
    if not 0 < count <= limits.SUBLATTICES:
        raise Fault(f"a phase has from 1 to the limit of {limits.SUBLATTICES} sublattices")
    sites = []
    for word in " ".join(words[3:]).partition(">")[0].split():
        try:
            sites.append(number_field(word) + 0.0)  # never -0.0
        except ValueError:
            break
    sites, surplus = sites[:count], len(sites) > count
    if len(sites) != count or min(sites) < 0 or max(sites) == 0:
        raise Fault(f"{name} has {count} sublattices, and needs as many positive numbers of sites")
    return Declaration(name, option, words[1], tuple(sites), statement.place, surplus)


def _constituents(statement: Statement, notes: Notes) -> Constituents:
    match = _CONSTITUENTS.match(statement.text)
    if not match:
        raise Fault("constituents are written as CONSTITUENT FCC_A1 :AL,NI:VA:")
    adds = statement.text.startswith("A")
    array = _array(match[2].rstrip().removesuffix(":"), match.start(2), may_be_empty=adds)
    return Constituents(match[1], array, statement.place, adds)


def _array(text: str, offset: int, may_be_empty: bool = False) -> ConstituentArray:
    array = tuple(tuple(re.findall(r"[^\s,%]+", site)) for site in text.split(":"))
    names = (name for site in array for name in site)
    if not (may_be_empty or all(array)) or not all(map(_SPECIES_NAME.fullmatch, names)):
        raise Fault(f"the constituents {excerpt(text)} cannot be read", offset)
    return array


def _parameter(statement: Statement, notes: Notes) -> Parameter | None:
    head = _TYPE.match(statement.text)
    if head is None:
        raise Fault("a parameter is written as PARAMETER G(PHASE,A,B:C;0)")
    kind = keywords.SYNONYMS.get(head[1], head[1])
    if kind not in keywords.PARAMETER_TYPES | keywords.UNSUPPORTED_TYPES and statement.closed:
        notes.add(SKIPPED, f"{kind[:20]} parameters")
        return None
    body = _DESIGNATION.match(statement.text, head.end())
    if body is None:
        raise Fault(
            f"unbalanced bracket or wrong punctuation in {excerpt(statement.text[head.start(1) :])}"
            f"; a parameter is written as {kind[:20]}(PHASE,A,B:C;0)"
        )
    diffusing, order = head[2] or body[2] or "", int(body[4] or 0)
    array = _array(body[3], body.start(3))
    ranges, message = None, None
    value, commas = _DECIMAL_COMMA.subn(r"\1.\2", statement.text[body.end() :])
    if commas:
        statement = replace(statement, text=statement.text[: body.end()] + value)
    try:
        if kind in keywords.UNSUPPORTED_TYPES or (head[2] and kind != "MQ"):
            written = kind + ("&" + head[2] if head[2] else "")
            raise Fault(f"{written} parameters change the result, and pfpipe has no model for them")
        if bool(diffusing) != (kind in keywords.MOBILITIES):
            raise Fault('a mobility, and nothing else, names what diffuses: "MQ(PHASE&AL,...)"')
        if order > limits.ORDER:
            raise Fault(f"the parameter's order is above the limit of {limits.ORDER}")
        ranges = parse_ranges(statement, body.end())
    except Fault as fault:
        message = statement.explain(fault)
    if kind not in keywords.PARAMETER_TYPES and message is None:
        notes.add(SKIPPED, f"{kind[:20]} parameters")
        return None
    return Parameter(
        *(kind, body[1], diffusing, array, order, ranges, statement.place, message),
        logarithmic=bool(head[2]),
        default=bool(diffusing) and array == (("*",),) and not body[4],
        doubt="Read a decimal comma as a point" if commas else None,
    )


_READERS: dict[str, Callable[[Statement, Notes], Record | None]] = {
    "ELEMENT": _element,
    "SPECIES": _species,
    "FUNCTION": _function,
    "PHASE": _phase,
    "CONSTITUENT": _constituents,
    "ADD_CONSTITUENT": _constituents,
    "PARAMETER": _parameter,
    "TYPE_DEFINITION": amendments.read_type_definition,
    "DIFFUSION": amendments.read_diffusion,
    "ATTACH_CONTRIBUTION": amendments.read_attachment,
    "CREATE_NEW_PHASE": amendments.read_derived_phase,
}
