"""Reading units from tables as people save them."""

import math
import unicodedata

import pytest

from pyflex.errors import PyflexWarning, ReadError
from pyflex.network import Unit
from pyflex.readers import read_units

HEADER = "name,bus,p_min_mw,p_max_mw"
CLEAN = f"{HEADER},s_mva,p_cost\nMühle,18,-0.5,0.5,,1375.5\nwind,Old Farm,0,8,8.25,\n"
UNITS = [
    Unit("Mühle", 18, (-0.5, 0.5), p_cost=1375.5),
    Unit("wind", "Old Farm", (0, 8), s_mva=8.25),
]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read_text(text, saved_as="utf-8", **options):
        path = tmp_path / "units.csv"
        path.write_bytes(text.encode(saved_as))
        return read_units(path, **options)

    return read_text


@pytest.mark.parametrize(
    ("columns", "cells", "arguments"),
    [
        ("q_min_mvar,q_max_mvar", "-2,3", {"q_mvar": (-2, 3)}),
        ("q_min_mvar,q_max_mvar", ",3", {"q_mvar": (0, 3)}),
        ("q_max_mvar,s_mva", "3,4", {"q_mvar": (-math.inf, 3), "s_mva": 4}),
        ("Q min [kvar],Q max [kVAr]", "-inf,123.4", {"q_mvar": (-math.inf, 0.1234)}),
        ("S (kVA),Min. power factor", "630,0.9", {"s_mva": 0.63, "min_power_factor": 0.9}),
        ("p_set_mw,q_set_mvar", "0.5,0", {"p_set_mw": 0.5}),
        ("Q set point (var),q_min_mvar", "-250000,-1", {"q_set_mvar": -0.25, "q_mvar": (-1, 0)}),
        ("p_cost,q_cost", "30,15", {"p_cost": 30, "q_cost": 15}),
        ("p_cost_down,p_cost_up,q_cost_up", "-10,40,5", {"p_cost": (-10, 40), "q_cost": (0, 5)}),
        ("p_cost,p_cost_down,p_cost_up", "7,,", {"p_cost": 7}),
        ("P cost (€/kWh),Q cost (USD per MVArh)", "0.375,9", {"p_cost": 375, "q_cost": 9}),
        ("ramp_mw", "0.2", {"ramp_mw": 0.2}),
        ("ramp_down_mw,ramp_up_kw", "0.2,300", {"ramp_mw": (0.2, 0.3)}),
        ("ramp_down_mw,ramp_up_mw", ",0", {"ramp_mw": (math.inf, 0)}),
        ("s_mva,p_cost,ramp_mw,q_cost", "n/a,-,", {}),
    ],
)
def test_optional_columns(read, columns, cells, arguments):
    assert read(f"{HEADER},{columns}\nA,7,0,1,{cells}") == [Unit("A", 7, (0, 1), **arguments)]


SAME_TABLE = {
    "clean": CLEAN,
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , "),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1375", "1.375"),
    "thousands spaces": GERMAN.replace("1375", "1\xa0375"),
    "thousands commas": CLEAN.replace("1375.5", '"1,375.5"'),
    "quoted decimal commas": CLEAN.replace("-0.5,0.5", '"-0,5","0,5"'),
    "minus signs": CLEAN.replace("-", "−"),
    "a bus as a float": CLEAN.replace("18", "18.0"),
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "a title": 'sep=;\nUnits by name, bus and "size;;;\n;;;\n' + GERMAN,
    "empty rows": CLEAN.replace("\n", "\n\n , ,\n"),
    "comments": CLEAN.replace("\n", '\n# name,bus,"p\n"# saved, by Excel",,\n'),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "row numbers": ",{}\n0,{}\n1,{}".format(*CLEAN.splitlines()),
    "remarks": '{},Notes,#id\n{},"a,\nb",1\n{}'.format(*CLEAN.splitlines()),
    "kW": "Name;BUS ;P min (kW);Pmax/kW;S [kVA];P cost\nMühle;18;-500;500;;1375,5\n"
    "wind;Old Farm;0;8000;8250",
}


@pytest.mark.parametrize("style", SAME_TABLE)
def test_other_ways_to_write_the_table(read, style):
    assert read(SAME_TABLE[style]) == UNITS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    assert read(GERMAN, encoding) == UNITS


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Crète", "cp1252"), ("Čakovec", "cp1250"), ("дед", "cp1251"), ("Mühle", "cp850")],
)
def test_an_uncertain_code_page_is_not_guessed(read, name, encoding):
    text = f"{HEADER}\n{name},1,0,1"
    with pytest.raises(ReadError, match=r"line 2, column 'name': .*code page.*encoding="):
        read(text, encoding)
    assert read(text, encoding, encoding=encoding)[0].name == name


def test_the_cell_that_leaves_the_code_page_open_is_named(read):
    with pytest.raises(ReadError, match=r"line 3, column 'name'.*'Côte-à-Pré' in cp1252, 'Côte-ŕ"):
        read(f"{HEADER}\nGroßefehn,1,0,1\nCôte-à-Pré,1,0,1", "cp1252")


def test_data_without_a_heading_is_not_dropped_in_silence(read):
    with pytest.warns(PyflexWarning, match="column 1 has no heading"):
        read(f",{HEADER}\n0.5,A,1,0,1")


def test_an_uncertain_title_does_no_harm(read):
    assert read(f"Список\n{HEADER}\nA,1,0,1", "cp1251") == [Unit("A", 1, (0, 1))]


@pytest.mark.parametrize(
    ("row", "decimal", "p_max"),
    [
        ("A,1,0,1.500", None, 1.5),
        ("A;1;0.5;1.500", None, 1.5),
        ("A;1;0,5;1,500", None, 1.5),
        ("A;1;1.000,5;1.500", None, 1500),
        ("A;1;0;1.500", ",", 1500),
        ("A;1;0;1.500", ".", 1.5),
        ("A;1;0;0.500", None, 0.5),
    ],
)
def test_three_digits_after_a_mark(read, row, decimal, p_max):
    (unit,) = read(f"{HEADER.replace(',', row[1])}\n{row}", decimal=decimal)
    assert unit.p_mw[1] == p_max


@pytest.mark.parametrize("row", ["A;1;0;1.500", "A;1;0;1,500", "A;1;0,5;1.500", 'A,1,0,"1,500"'])
def test_an_uncertain_mark_is_not_guessed(read, row):
    with pytest.raises(ReadError, match=r"line 2, column 'p_max_mw': .*1\.500 .* or 1500"):
        read(f"{HEADER.replace(',', row[1])}\n{row}")


def test_an_unrelated_column_is_ignored_with_a_warning(read):
    with pytest.warns(PyflexWarning, match="ignored: 'owner', 'year'") as caught:
        assert read(f"{HEADER},owner,year\nA,1,0,1,Ann,2020") == [Unit("A", 1, (0, 1))]
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("p_max_mw", "p_mxa_mw", "line 1, column 'p_mxa_mw': .*Did you mean 'p_max_mw'"),
        ("p_cost", "p_cots", "line 1, column 'p_cots': .*Did you mean 'p_cost'"),
        ("p_cost", "cost", "line 1, column 'cost': .*Did you mean"),
        ("p_cost", "P cost (k€/MWh)", "unit of measure is not known"),
        ("s_mva", "Q max (kW)", "unit of measure is not known. Did you mean 'q_max_mvar'"),
        ("p_max_mw", "Pmax", "unit of measure is missing"),
        ("s_mva", "p_max_kw", "column 'p_max_kw': it repeats the column 'p_max_mw'"),
        ("bus", "place", "line 1: the table has no column for bus.*'place'"),
        (CLEAN, "1,2\n3,4", "no header that names name, bus"),
        (CLEAN, HEADER, "no rows below the header"),
        (CLEAN, "PK\x03\x04", "a workbook"),
        ("name,", "A,1,0,1\nname,", "line 1: .*above the header"),
        ("8.25,\n", "8.25,\nTotal,18,-0.5,8.5\n", "line 4: 'Total' looks like a total"),
        ("wind", "#wind", "line 3: '#wind' may be a name or a comment"),
        ("wind", '"wind', "line 3: .*quotes"),
        ("wind", "Mühle", "line 3, column 'name': 'Mühle' is already used on line 2"),
        ("wind", "wi\tnd", "line 3, column 'name': .*printable"),
        ("Old Farm", "", "line 3, column 'bus': the cell is empty"),
        ("-0.5", "NaN", "line 2, column 'p_min_mw': 'NaN' is not a number"),
        ("-0.5", "-0,5", "line 2: cell 7, .*decimal comma"),
        ("-0.5", "0.6", "line 2, column 'p_min_mw': .*reversed limits"),
        ("8.25", "-1", "line 3, column 's_mva': .*negative"),
        ("1375.5", "#N/A", "line 2, column 'p_cost': '#N/A' is not a number"),
        (CLEAN, f"{HEADER},p_cost,p_cost_up\nA,1,0,1,2,3", "column 'p_cost': give either"),
    ],
)
def test_faults_name_their_place(read, old, new, message):
    with pytest.raises(ReadError, match=rf"units\.csv.*{message}"):
        read(CLEAN.replace(old, new))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"encoding": "ascii"}, "line 2: the text is not valid ascii"),
        ({"encoding": "klingon"}, "not the name of a text encoding"),
        ({"decimal": ";"}, "decimal must be"),
        ({"decimal": ","}, "'-0.5' does not fit decimal=','"),
    ],
)
def test_wrong_options(read, options, message):
    with pytest.raises(ReadError, match=message):
        read(CLEAN, **options)


def test_missing_files(tmp_path):
    with pytest.raises(ReadError, match="no such file"):
        read_units(tmp_path / "units.csv")
    with pytest.raises(ReadError, match="cannot be opened"):
        read_units(tmp_path)
