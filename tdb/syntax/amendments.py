"""The commands that add to a phase's model: type definitions, and their like in other dialects."""

import re
from collections.abc import Container, Sequence
from dataclasses import replace

from pfpipe.tdb.notes import SKIPPED, Notes
from pfpipe.tdb.syntax import keywords
from pfpipe.tdb.syntax.ranges import number_field
from pfpipe.tdb.syntax.records import Amendment, Refusal
from pfpipe.tdb.syntax.statements import Fault, Statement, excerpt

MAGNETIC = "MAGNETIC_ORDERING"
DISORDERED = "DISORDERED_PART"
NEVER_DISORDERED = "NEVER_DISORDER"
STATUS = "STATUS_BITS"
DIFFUSION = "DIFFUSION"
IDLE = "IDLE"  # it defines its code and changes nothing
_HINTS = ("COMPOSITION_SETS", "MAJOR_CONSTITUENT", "FRACTION_LIMITS", "DEFAULT_STABLE")
_NEVER_DISORDERED_BITS = "02200800"
_CONDITION_WORDS = 200


def read_type_definition(statement: Statement, notes: Notes) -> Amendment:
    """TYPE_DEFINITION code [IF (condition) THEN] GES AMEND_PHASE_DESCRIPTION phase what values."""
    parts = statement.text.split(maxsplit=2)
    if len(parts) < 3 or len(parts[1]) != 1:
        raise Fault("a type definition is written as TYPE_DEFINITION A GES A_P_D PHASE ...")
    code, action = parts[1:]
    condition: tuple[str, ...] = ()
    if conditional := re.match(r"IF\b(.*?)\bTHEN\b", action, re.DOTALL):
        condition = tuple(re.findall(r"[()]|[^\s()]+", conditional[1])) or ("(",)
        action = action[conditional.end() :]
    words = action.replace(",", " ").split()
    idle = Amendment(code, "@", IDLE, (), statement.place)
    if words[:1] == ["SEQ"]:
        return idle
    if words[:1] in (["TDB"], ["RND"], ["RND#"]):  # which phases are offered by default
        notes.add(SKIPPED, "default choices of phases")
        return idle
    amendment = Amendment(code, "".join(words[2:3]) or "@", "", (), statement.place)
    try:
        amends = len(words) > 3 and keywords.abbreviates(words[1], "AMEND_PHASE_DESCRIPTION")
        kinds = (MAGNETIC, DISORDERED, NEVER_DISORDERED, STATUS, *_HINTS)
        kind = keywords.expand(words[3], kinds) if amends else None
        if kind in _HINTS:
            notes.add(SKIPPED, f"{kind} hints")
            return idle
        holds(condition, ())  # one that cannot be read is a fault in every system
        amendment = replace(amendment, condition=condition)
        if not amends:
            raise Fault(f"the type definition {excerpt(action)} cannot be honoured")
        return replace(amendment, kind=kind or "", values=_values(kind, words[3:]))
    except Fault as fault:
        return replace(amendment, fault=statement.explain(fault))


def _values(kind: str | None, words: list[str]) -> tuple[str, ...]:
    if kind == MAGNETIC:
        try:
            factor, structure = (number_field(word) for word in words[1:3])
        except ValueError:
            factor = structure = 0.0
        if not 0 < structure <= 1 or factor > 0:
            raise Fault("the magnetic model needs two numbers, such as MAGNETIC -3 0.28")
        return repr(factor), repr(structure)
    if kind in (DISORDERED, NEVER_DISORDERED) and len(words) > 1:
        return (words[1].partition(":")[0],)
    if kind == STATUS and words[1:] == [_NEVER_DISORDERED_BITS]:
        return (_NEVER_DISORDERED_BITS,)
    raise Fault(f"{excerpt(' '.join(words))} changes the phase, and pfpipe has no model for it")


def holds(condition: Sequence[str], present: Container[str]) -> bool:
    """A condition of names, AND, OR, NOT and brackets. A name is true if it is in the system."""
    unreadable = Fault(f"the condition {excerpt(' '.join(condition))} cannot be read")
    if len(condition) > _CONDITION_WORDS:
        raise unreadable
    words = ["", *reversed(condition)]

    def accept(word: str) -> bool:
        return words[-1] == word and bool(words.pop())

    def either() -> bool:
        value = both()
        while accept("OR"):
            value |= both()
        return value

    def both() -> bool:
        value = single()
        while accept("AND"):
            value &= single()
        return value

    def single() -> bool:
        if accept("NOT"):
            return not single()
        if accept("("):
            value = either()
            if not accept(")"):
                raise unreadable
            return value
        if words[-1] in ("", ")", "AND", "OR"):
            raise unreadable
        return words.pop() in present

    result = either() if condition else True
    if words != [""]:
        raise unreadable
    return result


def read_attachment(statement: Statement, notes: Notes) -> Amendment:
    """MatCalc's ATTACH_CONTRIBUTION ordered disordered ORDER_DISORDER."""
    words = statement.text.split()[1:]
    if len(words) < 3:
        raise Fault("ATTACH_CONTRIBUTION needs two phases and the kind of contribution")
    amendment = Amendment(None, words[0], DISORDERED, (words[1],), statement.place)
    if words[2:] == ["ORDER_DISORDER"]:
        return amendment
    fault = Fault(f"pfpipe has no model for ATTACH_CONTRIBUTION {excerpt(' '.join(words[2:]))}")
    return replace(amendment, fault=statement.explain(fault))


def read_derived_phase(statement: Statement, notes: Notes) -> Refusal:
    """MatCalc's CREATE_NEW_PHASE parent c :constituents: name. The parent is not changed."""
    words = statement.text.replace(":", " ").split()[1:]
    if len(words) < 2:
        raise Fault("CREATE_NEW_PHASE needs a parent phase and a new name")
    fault = Fault(
        f"it is made by CREATE_NEW_PHASE, which pfpipe does not carry out; use its parent "
        f"{excerpt(words[0])} at that composition"
    )
    return Refusal(frozenset(words[-1:]), statement.explain(fault), declares=True)


def read_diffusion(statement: Statement, notes: Notes) -> Amendment:
    """DIFFUSION NONE|DILUTE|SIMPLE|MAGNETIC phase arguments."""
    command = re.split(r"\sREF\s*+:", statement.text, maxsplit=1)[0]  # MatCalc adds a reference
    words = re.findall(r"[^\s:=,]+", command)[1:]
    model = keywords.expand("".join(words[:1]), ("NONE", "DILUTE", "SIMPLE", "MAGNETIC"))
    if model is None or len(words) < 2:
        raise Fault("DIFFUSION takes NONE, DILUTE, SIMPLE or MAGNETIC, and then a phase")
    values = [] if model == "NONE" else words[2:]
    if model == "MAGNETIC":
        try:
            pairs = dict(zip(values[::2], map(number_field, values[1::2]), strict=True))
        except ValueError:
            pairs = {}
        names_fit = all(re.fullmatch(r"ALPHA2?(&\S+)?", name) for name in pairs)
        if not pairs or not names_fit or min(pairs.values()) < 0:
            raise Fault("DIFFUSION MAGNETIC takes coefficients such as ALPHA=0.3 ALPHA2&C=1.8")
        values = [f"{name}={abs(value)}" for name, value in pairs.items()]
    return Amendment(None, words[1], DIFFUSION, (model, *values), statement.place)
