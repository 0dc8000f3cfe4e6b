"""The words of the TDB dialects, and how they may be abbreviated."""

from collections.abc import Iterable
from functools import lru_cache

MEANINGFUL = (
    "ELEMENT",
    "SPECIES",
    "FUNCTION",
    "PHASE",
    "CONSTITUENT",
    "ADD_CONSTITUENT",
    "PARAMETER",
    "TYPE_DEFINITION",
    "DIFFUSION",
    "ATTACH_CONTRIBUTION",
    "CREATE_NEW_PHASE",
)
PROSE = (
    "DATABASE_INFORMATION",
    "LIST_OF_REFERENCES",
    "ADD_REFERENCES",
    "ASSESSED_SYSTEMS",
)
# Nearly every file has these, and they only preset a program's menus: not worth a word.
BOILERPLATE = ("DEFAULT_COMMAND", "DEFINE_SYSTEM_DEFAULT")
HARMLESS = (
    *PROSE,
    *BOILERPLATE,
    "ADD_COMPOSITION_SET",
    "FTP_FILE",
    "OPTIONS",
    "REFERENCE_ELEMENT",
    "REFERENCE_FILE",
    "SYSTEM_OPTIONS",
    "TEMPERATURE_LIMITS",
    "VERSION_DATA",
    "VERSION_DATE",
    "ZEROVOLUME_SPECIES",
)

# DICTRA's mobilities of the ordered part, each with the type that it adds to.
ORDERED_MOBILITIES = {"OQ": "MQ", "OF": "MF"}
MOBILITIES = frozenset({"MQ", "MF", "DQ", "DF", *ORDERED_MOBILITIES})
PARAMETER_TYPES = MOBILITIES | {
    *("G", "TC", "NT", "BMAGN", "GD", "THETA", "V0", "VA", "VC", "VK"),
    *(f"{stem}{index}" for stem in ("LNTHETA", "THETAF") for index in range(1, 6)),
}
SYNONYMS = {"L": "G", "THET": "THETA"} | dict.fromkeys(("B", "BM", "BMA", "BMAG"), "BMAGN")
# Other programs' terms of the Gibbs energy or the mobility: to skip one would change the result.
UNSUPPORTED_TYPES = frozenset({"LNTH", "G2", "CTA", "NTA", "IBM", "MG"})
_PERIODIC_TABLE = """
    H HE LI BE B C N O F NE NA MG AL SI P S CL AR K CA SC TI V CR MN FE CO NI CU ZN GA GE AS SE BR
    KR RB SR Y ZR NB MO TC RU RH PD AG CD IN SN SB TE I XE CS BA LA CE PR ND PM SM EU GD TB DY HO
    ER TM YB LU HF TA W RE OS IR PT AU HG TL PB BI PO AT RN FR RA AC TH PA U NP PU AM CM BK CF
"""
CHEMICAL_ELEMENTS = frozenset(_PERIODIC_TABLE.split())
NOT_ATOMS = frozenset({"VA", "/-"})  # the vacancy and the electron, which are declared as elements


def abbreviates(short: str, full: str) -> bool:
    """Whether each part of `short` between _ or - starts the same part of `full`."""
    parts, whole = (word.replace("-", "_").split("_") for word in (short, full))
    return (
        bool(parts[0])
        and len(parts) <= len(whole)
        and all(long.startswith(part) for part, long in zip(parts, whole, strict=False))
    )


def expand(short: str, words: Iterable[str]) -> str | None:
    """The one word that `short` is or abbreviates."""
    matches = [word for word in words if abbreviates(short, word)]
    if short in matches:
        return short
    return matches[0] if len(matches) == 1 else None


@lru_cache(maxsize=1024)
def command_named(word: str) -> str | None:
    """The command that a word stands for, if it is clear."""
    matches = [full for full in (*MEANINGFUL, *HARMLESS) if abbreviates(word, full)]
    if len(word) < 2 or not matches:
        return None
    return matches[0] if len(matches) == 1 or set(matches) <= set(HARMLESS) else None
