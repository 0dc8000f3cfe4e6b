"""Which remarks on a database bear on the phases that are asked for."""

import pytest

from pfpipe.tdb import DatabaseError

MELT = "PHASE MELT:Q % 1 1 !\nCONST MELT:Q :CU/NI-Q: !\nPARAM G(MELT,CU/NI-Q;0) 298.15 -1; 6000 N !"


@pytest.mark.parametrize(
    ("more", "about"),
    [
        ("DATABASE_INFO A test !", None),
        ("PARAM G(LIQUID,CU;0) 298.15 NOWHERE; 6000 N !", None),
        ("PARAM G(SIGMA,CU;0) 298.15 0; 6000 N !", None),
        ("PARAM G(SIGMA,CU;0) 298.15 0; 6000 N\nFUNCTION F 298.15 0; 6000 N !", None),
        ("PARAM MQ(FCC_A1&RE,*) 298.15 -1E5; 6000 N !", None),
        ("PARAM G(FCC_AL,CU:VA;0) 298.15 0; 6000 N !", ("FCC_A1",)),
        ("PARAM G(FCC_A1,CV:VA;0) 298.15 0; 6000 N !", ("FCC_A1",)),
        ("PARAM MQ(FCC_A1&CU,CV:VA;0) 298.15 0; 6000 N !", ("mobility of FCC_A1",)),
        (
            "FUNCTION F 298.15 T; 500 N !\nPARAM MF(FCC_A1&CU,CU,NI:VA;3) 298.15 F; 6000 N !",
            ("mobility of FCC_A1",),
        ),
    ],
)
def test_only_what_bears_on_a_phase_is_logged(read, small, caplog, more, about):
    source = read(small + more, phases=["FCC_A1"], temperatures=[1000])
    assert source.notes
    assert [notice.about for notice in source.notices] == ([about] if about else [])
    assert len(caplog.messages) == bool(about)


def test_a_disordered_part_bears_on_its_ordered_phase(read, small):
    source = read(small + "PARAM G(FCC_A1,CV:VA;0) 298.15 0; 6000 N !", phases=["FCC_L10"])
    assert source.notices[0].bears_on({"FCC_L10"})


def test_the_quasichemical_model_is_refused_by_name(read, small):
    with pytest.raises(DatabaseError, match="MELT:Q uses the quasichemical model"):
        read(small + MELT, phases=["MELT"])
    with pytest.raises(DatabaseError, match=r"no ELEMENT or SPECIES declares .* CU/NI-Q"):
        read(small + MELT.replace(":Q", ""), phases=["MELT"])


@pytest.mark.parametrize(
    ("end", "limit"),
    [
        *((end, ",,") for end in (",, 05ABC", ",,91DIN", ",, 2005ABC", ", , 91", ",, 05NIS")),
        *((end, ",,") for end in ("05ABC", ",,N 05ABC", ",, 05EGG")),
        *((end, "3000.0") for end in ("3000 05ABC", "3000N", ",, 3000 N", ",,3000. N", "3E3 N")),
    ],
)
def test_a_reference_is_not_a_temperature_limit(read, small, end, limit):
    text = read(small + f"PARAM G(LIQUID,CU,NI;4) 298.15 -1000; {end} !").text
    (line,) = (line for line in text.splitlines() if "CU,NI;4" in line)
    assert line.endswith(f"; {limit} N !")
