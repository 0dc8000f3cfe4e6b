"""Each harmless way of saving a database gives the text that the clean file gives."""

import codecs
import subprocess
import sys

import numpy as np
import pytest
from pycalphad import Database, calculate

from pfpipe.tdb import describe

SAVED_AS = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows-1252": lambda text: f"$ “quoted” …\n{text}".encode("cp1252"),
    "latin-1 with a next-line byte": lambda text: f"$ \x85 \x81 PHASE\n{text}".encode("latin-1"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "bare cr": lambda text: text.replace("\n", "\r"),
    "ctrl-z": lambda text: text + "\x1a",
    "lower case": str.lower,
    "tabs": lambda text: text.replace(" ", "\t"),
    "hard spaces and true minus signs": lambda text: text.replace(" -", "\xa0−"),
    "bare references": lambda text: text + "A001 unary A. Author, Liquid and FCC_A1 copper\n",
    "no last !": lambda text: text.rstrip("! \n"),
    "remarks after the !": lambda text: text.replace("!", "! parameter from Smith!"),
    "two commands on a line": lambda text: text.replace("!\nCONSTITUENT", "! CONSTITUENT"),
}
RESPELLED = [
    ("PARAMETER G(LIQUID,CU", "PARA G(LIQUID,CU"),
    ("TYPE_DEFINITION M GES AMEND_PHASE_DESCRIPTION", "TYPE-DEF M GES A_P_D"),
    ("DISORDERED_PART FCC_A1", "DIS_PART FCC_A1,,,"),
    ("2.5E-3", "2.5D-3"),
    ("2.5E-3", ".0025"),
    ("63.546", "6.3546+01"),
    ("GNI 298.15", "GNI 2.98150+02"),
    ("1300 Y", "1.30000+03 Y"),
    ("298.15 -7000", "298.15-7000"),
    ("T**2", "T^2"),
    ("LN(T)", "LOG( +T )"),
    ("298.15 GCU;", "298.15 +GCU#;"),
    ("13000-9.5", "013000-9.5"),
    ("G(FCC_A1,CU:VA;0)", "G( FCC_A1 , CU : VA )"),
    ("G(FCC_A1,CU:VA;0)", "L(FCC_A1,CU:VA;0)"),
    ("L(LIQUID,CU,NI;0)", "G(LIQUID,NI,CU;0)"),
    ("L(LIQUID,CU,NI;0)", "L(LIQUID:L,CU,NI;0)"),
    ("L(LIQUID,CU,NI;0)", "L(LIQ,CU,NI;0)"),
    ("BMAGN(", "BM("),
    ("MQ(FCC_A1&CU,*:VA;0)", "MQ(FCC_A1 & CU,*;0)"),
    ("FCC_A1 :CU,NI%,ZN:VA:", "FCC_A1: CU NI ZN : VA : > the matrix >> 6"),
    ("FCC_A1 :CU,NI%,ZN:VA:", "FCC_A1 :CU:VA: !\nADD_CONST FCC_A1 :NI: :"),
    ("%M 2 1 1", "%M 2 1 1 > the matrix,\nwith 2 sublattices >> 6"),
    ("3.4*T; 6000 N", "3.4*T; 6000.00  N ; 6000.00  N\nREF:a test; of 2010"),
    ("3.4*T; 6000 N", "3.4*T; 6000.00.00  N"),
    ("PHASE FCC_L10", "type_definition m ges a_p_d BCC_A2 magnetic -1 0.4 !\nPHASE FCC_L10"),
    ("ELEMENT VA VACUUM 0 0 0 !", ""),
    ("8000+3.4*T; 6000 N !", "8000 $ a remark!\n\n+3.4*T; 6000.00 N REF:1 !"),
    ("8000+3.4*T; 6000 N !", "8000+3.4*T; 6000 N"),
    ("ELEMENT CU", "DEFAULT_COMMAND REJECT_PHASE GAS\nELEMENT CU"),
    ("ELEMENT CU", "LIST_OF_REFERENCES A 'Look! No\n LIQUID here' !\nELEMENT CU"),
    ("ELEMENT CU", "! PARAMETER L(LIQUID,CU,NI;1) 298.15 5; 6000 N !\nELEMENT CU"),
    ("ELEMENT CU", "FUNCTION R 298.15 8.31451; 6000 N !\nELEMENT CU"),
]


@pytest.fixture(scope="module")
def clean(read, small):
    return read(small)


@pytest.mark.parametrize("phase", ["FCC_A1", "FCC_L10", "LIQUID"])
def test_cutting_down_keeps_the_energies_that_pycalphad_reads(read, small, phase):
    ours, theirs = read(small, phases=[phase.lower()]).database, Database(small)
    state = {"T": [400, 1299, 1301, 3500], "P": 101325, "N": 1, "pdens": 5}
    found, expected = (calculate(db, ["CU", "NI", "VA"], phase, **state) for db in (ours, theirs))
    np.testing.assert_allclose(found.GM, expected.GM, rtol=1e-13)
    assert ours.elements == {"CU", "NI", "VA"}
    assert set(ours.phases) == ({phase, "FCC_A1"} if phase == "FCC_L10" else {phase})


def test_a_clean_file_gives_no_warning(clean):
    assert clean.notes == ()


def test_the_written_text_reads_back_as_itself(read, clean):
    assert read(clean.text).text == clean.text


@pytest.mark.parametrize("form", SAVED_AS)
def test_ways_of_saving(read, small, clean, form):
    assert read(SAVED_AS[form](small)).text == clean.text


@pytest.mark.parametrize(("old", "new"), RESPELLED)
def test_ways_of_spelling(read, edit, clean, old, new):
    assert read(edit(old, new)).text == clean.text


def test_what_does_not_bear_on_the_result_is_skipped_and_said_once(read, small, clean, caplog):
    extras = """
    REFERENCE_ELEMENT NI !
    ADD_COMPOSITION_SET FCC_A1 :CU:VA: !
    ADD_COMPOSITION_SET FCC_A1 :NI:VA: !
    TYPE_DEFINITION M IF (CU AND NI) THEN GES A_P_D FCC_A1 C_S,, CU:VA !
    PARAMETER ETA(LIQUID,CU;0) 298.15 6E-4*EXP(21500/(R*T)); 6000 N !
    PARAMETER SIGM(LIQUID,CU;0) 298.15 UNDEFINED; 6000 N !
    PARAMETER HMVA(FCC_A1,*;0) 273 64200; 6000 N !
    LIST_OF_REFERENCES NUMBER SOURCE REF1 'Invented'
    """
    assert read(small + extras).text == clean.text
    (warning,) = caplog.messages
    for word in ("REFERENCE_ELEMENT", "ADD_COMPOSITION_SET", "ETA p", "SIGM", "HMVA", "LIST_OF"):
        assert warning.count(word) == 1


@pytest.mark.parametrize("name", ["E", "I", "R"])
def test_a_function_may_have_the_name_of_a_constant(read, small, clean, name):
    renamed = read(small.replace("BOND", name).replace("R*T", "8.3145*T")).database
    state = {"T": 900, "P": 101325, "N": 1, "pdens": 5}
    found, expected = (
        calculate(db, ["CU", "NI", "VA"], "FCC_L10", **state).GM for db in (renamed, clean.database)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-13)


def test_a_negative_first_term_is_not_taken_for_the_lower_limit(read, edit):
    text = read(edit("298.15 -2000+T", "-2000+T")).text
    assert "L(FCC_A1,CU,NI:VA;1) 0.01 -2000.0+T;" in text


def test_a_negative_standard_entropy_does_not_stop_the_parser(read, edit):
    assert read(edit("29.796", "-29.796")).database.refstates["NI"]["mass"] == 58.69


def test_species_are_kept_only_with_their_elements(read, small):
    gas = """SPECIES CU2 CU2 !\nSPECIES CUNI+ CUNI0.5/+ !\nSPECIES CUZN CU1ZN1 !
    PHASE GAS:G % 1 1 !\nCONSTITUENT GAS:G :CU2,CUNI+,CUZN: !
    PARAMETER G(GAS,CU2;0) 298.15 2*GCU+RTLNP+ZERO; 6000 N !"""
    (site,) = read(small + gas, phases=["GAS"]).database.phases["GAS"].constituents
    assert {s.name: (s.constituents, s.charge) for s in site} == {
        "CU2": ({"CU": 2}, 0),
        "CUNI+": ({"CU": 1, "NI": 0.5}, 1),
    }


def test_the_description_names_what_a_user_chooses_from(read, small):
    description = describe(read(small, components=None))
    assert description["elements"] == ["CU", "NI", "ZN"]
    assert description["phases"]["FCC_A1"]["mobility"] == ["CU", "NI"]
    assert description["phases"]["FCC_L10"]["disordered_part"] == "FCC_A1"
    assert description["phases"]["FCC_L10"]["sites"] == [0.5, 0.5, 1]


def test_reading_needs_pycalphad_only_for_the_parsed_database():
    code = "import sys, pfpipe.tdb as t; t.read_database('al-cr-ni'); "
    code += "sys.exit('pycalphad' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
