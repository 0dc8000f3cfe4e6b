"""A broken database is refused with its file, line and cause."""

import gzip
import random
import subprocess
import sys

import pytest
from pycalphad import Model
from pycalphad import variables as v

from pfpipe.tdb import DatabaseError
from pfpipe.tdb.syntax import limits

BROKEN = [
    ("22*T*LN(T)", "22*T*LN(T", 8, "unbalanced bracket"),
    ("T**(-9)", "T**(-9))", 7, "unbalanced bracket"),
    ("G(FCC_A1,CU:VA;0)", "G(FCC_A1,CU:VA;0", 14, "unbalanced bracket"),
    ("3.6E+29", "GMISSING", 7, "GMISSING is undefined"),
    ("-5000+118*T", "GNI", 8, r"circular \(GNI -> GNI\)"),
    ("FUNCTION GNI", "FUNCTION B 1 GNI; 9 N !\nFUNCTION GNI 1 B; 9 N !\n$", 8, "B -> GNI -> B"),
    ("2.5E-3", "2.5-03", 6, "could be a sum.*2.5E-03 or 2.5-3.0"),
    ("3.6E+29", "3.60000+29", 7, "could be a sum"),
    ("3.4*T", "3,4*T", 17, "decimals take a point"),
    ("3.4*T", "3.4 T", 17, "operator"),
    ("3.4*T", "3.4*T*", 17, "stops in the middle"),
    ("3.4*T", "SIN(T)", 17, "only LN, LOG and EXP"),
    ("3.4*T", "T/0", 17, "no value"),
    ("3.4*T", "9**9**9**9", 17, "no value"),
    ("3.4*T", "LN(500-T)", 17, "no value at 1000 K"),
    ("3.4*T", "__import__('os').getcwd()", 17, "not known"),
    ("3.4*T", "T.real", 17, "cannot be read"),
    ("298.15 8000", "+298.15 +8000", 17, "lower temperature limit"),
    ("3.4*T; 6000 N", "3.4*T", 17, "does not end"),
    ("1300 Y", "1300 N", 6, "follows the last temperature range"),
    ("1300 Y", "3300 Y", 7, "do not rise"),
    ("CU,NI:VA;0)", "CU,NI;0)", 17, "has 1 sublattices, but the phase has 2"),
    ("CU,NI:VA;0)", "CU,CU:VA;0)", 17, "twice"),
    ("NI:VA;0) 298.15 GNI", "NI:VA;1) 298.15 GNI", 15, "order above 0"),
    ("%M 2 1 1", "%M 2 1", 12, "numbers of sites"),
    ("%M 2 1 1", "%M 2 1 0,5", 12, "numbers of sites"),
    ("ZN:VA: !", "ZN: !", 13, "constituents for 1 sublattices"),
    ("CONSTITUENT FCC_A1", "$", 12, "no CONSTITUENT"),
    ("PHASE FCC_A1", "$", 13, "no PHASE"),
    ("%O 3 0.5 0.5 1", "%O 3 0.5 0.5 3", 23, "do not match those of its disordered part"),
    (":CU,NI,ZN:CU,NI,ZN:VA:", ":CU,NI,VA:CU,NI:VA:", 23, "do not match"),
    (":CU,NI,ZN:CU,NI,ZN:VA:", ":VA:CU,NI:CU,NI:", 23, "do not match"),
    ("MAGNETIC -3 0.28", "MAGNETIC -3", 11, "two numbers"),
]


@pytest.mark.parametrize(("old", "new", "line", "cause"), BROKEN)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_fault_is_named_with_its_line(read, edit, old, new, line, cause, line_end):
    # The ordered phase is asked for: a fault in its disordered part is its own.
    with pytest.raises(DatabaseError, match=rf"^a\.tdb, line {line}: .*{cause}"):
        read(edit(old, new).replace("\n", line_end), phases=["FCC_L10"], temperatures=[1000])


@pytest.mark.parametrize("new", ["3000-40*(T", "NOWHERE"])
def test_a_fault_in_another_phase_or_element_is_a_warning(read, small, edit, new):
    for old, line in (("3000-40*T", 16), ("12000+1.3*T", 32)):
        source = read(edit(old, new), phases=["FCC_A1"])
        assert source.text == read(small, phases=["FCC_A1"]).text
        assert f"not used: a.tdb, line {line}:" in source.notes[0]


def test_a_file_cut_anywhere_in_a_command_is_refused_whatever_the_phase(read, small):
    last_line = small.rindex("PARAMETER")
    for end in range(last_line + 1, small.rindex("N !") + 1):
        with pytest.raises(DatabaseError, match="line 32: the file is cut short"):
            read(small[:end], phases=["FCC_A1"])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"$ only a comment\n", "empty"),
        (random.Random(1).randbytes(5000), "encrypted"),
        (b"U2FsdGVkX1+vupppZksvRf5pq5g5XjFR\n" * 50, "encrypted"),
        (gzip.compress(b"ELEMENT AL FCC 1 1 1 !"), "Unpack"),
        (b"<!DOCTYPE html>\n<html><body>Not found</body></html>", "not a TDB file"),
        (b"T,x\n1000,0.5\n", "not a TDB file"),
        (b" System Cu-Ni\n    2    1    2    3\n Cu   Ni\n", "ChemSage"),
    ],
    ids=range(8),
)
def test_what_is_not_a_database(read, content, cause):
    with pytest.raises(DatabaseError, match=rf"^a\.tdb.*{cause}"):
        read(content)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"components": ["CU", "AL"]}, "no element AL.* It has CU, NI, ZN"),
        ({"phases": ["FCC_A2"]}, "no phase FCC_A2. Did you mean FCC_A1"),
        ({"components": ["ZN"], "phases": ["LIQUID"]}, "LIQUID cannot form from ZN"),
    ],
)
def test_what_the_database_does_not_have(read, small, request_, message):
    with pytest.raises(DatabaseError, match=message):
        read(small, **request_)


def chain(count, body):
    """Functions F0, F1, ... each written in terms of the next."""
    links = (f"FUNCTION F{k} 1 {body.format(f'F{k + 1}')}; 6000 N !\n" for k in range(count))
    return "".join(links) + f"FUNCTION F{count} 1 T; 6000 N !\n"


PAST_A_LIMIT = {
    "depth": lambda: ("(" * 5000 + "T" + ")" * 5000, ""),
    "powers": lambda: ("**".join(["T"] * 600), ""),
    "length": lambda: ("+".join(["T"] * 5000), ""),
    "command": lambda: ("+".join(["T"] * 2_000_000), ""),
    "calls": lambda: ("F0", chain(5000, "{}")),
    "expansion": lambda: ("F0", chain(25, "LN({0})*EXP({0})+{0}")),
    "phases": lambda: ("T", "".join(f"PHASE P{k} % 1 1 !\n" for k in range(limits.PHASES))),
    "lines": lambda: ("T", "X\n" * limits.LINES),
    "size": lambda: ("T", "$" * limits.FILE_BYTES),
}


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are set with setrlimit")
def test_past_each_limit_a_file_is_refused_under_a_cap_on_memory_and_time(edit, tmp_path):
    for name, make in PAST_A_LIMIT.items():
        expression, functions = make()
        (tmp_path / name).write_text(edit("3.4*T", expression) + functions, encoding="utf-8")
    script = """
import resource, sys
from pfpipe.tdb import DatabaseError, read_database
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for name in sys.argv[1:]:
    try:
        read_database(name, ["CU", "NI"], ["FCC_A1"])
    except DatabaseError as error:
        print(error)
"""
    paths = [tmp_path / name for name in PAST_A_LIMIT]
    done = subprocess.run([sys.executable, "-c", script, *paths], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert ["limit of" in line for line in done.stdout.splitlines()] == [True] * len(paths)


@pytest.mark.parametrize(
    ("expression", "functions", "value"),
    [
        ("+".join(["T"] * 740), "", 8000 + 740 * 1000),
        ("(1+" * 39 + "T" + ")" * 39, "", 8000 + 39 + 1000),
        ("F0", chain(limits.FUNCTION_DEPTH - 1, "1+{}"), 8000 + 29 + 1000),
        ("(-2)**2+2**-1-2**2", "", 8000.5),
    ],
    ids=["length", "depth", "calls", "signs"],
)
def test_just_within_the_limits_pycalphad_gets_the_right_value(
    read, edit, expression, functions, value
):

    database = read(edit("3.4*T", expression) + functions, phases=["FCC_A1"]).database
    model = Model(database, ["CU", "NI", "VA"], "FCC_A1")
    state = dict(zip(model.site_fractions, (0.5, 0.5, 1.0), strict=True)) | {v.T: 1000.0}
    assert float(model.models["xsmix"].subs(state)) == pytest.approx(value / 4)
