"""What a profile's column stands for, and buses whose names are numbers."""

import math

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pyflex
from pyflex import PyflexWarning, ReadError, Unit
from pyflex.studyfile.starter import write_starter
from tests.pandapower_cases import solved


def feeder(bus_names=None):
    grid = pp.create_empty_network()
    pp.create_buses(grid, 4, 20, name=bus_names, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(grid, 0)
    pp.create_lines_from_parameters(grid, [0, 1, 2], [1, 2, 3], 2, 0.3, 0.35, 200, 0.3)
    pp.create_loads(
        grid, [2, 3, 3], [2, 1, 0.5], [0.6, 0.3, 0.4], name=["Load_1", "Load_2", "Mill"]
    )
    pp.create_sgens(grid, [3, 2], [0.5, 1], [0, 0.2], scaling=[0, 1], name=["PV roof", "PV field"])
    return grid


@pytest.fixture(scope="module")
def net():
    return pyflex.from_pandapower(feeder()).add(Unit("pv", 1, (0, 1)), Unit("heat", 1, (-2, 0)))


@pytest.fixture
def read(tmp_path, net):
    def read_text(text, net=net, **options):
        (tmp_path / "p.csv").write_text(text, "utf-8")
        return pyflex.read_profiles(tmp_path / "p.csv", net, **options)

    return read_text


@pytest.mark.parametrize(
    ("text", "loads", "generators"),
    [
        ("Load_1,Load_2\n0.5,1", {0: (1, 0.3)}, {}),
        ("Load_1 (MW),Load_2 (kW)\n3,500", {0: (3, 0.9), 1: (0.5, 0.15)}, {}),
        ("mill [kvar],load\n100,2", {0: (4, 1.2), 1: (2, 0.6), 2: (1, 0.1)}, {}),
        ("Mill,load bus 3\n2,0.5", {1: (0.5, 0.15), 2: (1, 0.8)}, {}),
        ("load (MW)\n1.75", {0: (1, 0.3), 1: (0.5, 0.15), 2: (0.25, 0.2)}, {}),
        ("load_mw,Mill (MW)\n2.5,1", {0: (1, 0.3), 1: (0.5, 0.15), 2: (1, 0.8)}, {}),
        ("load_mw,load_mvar\n3.5,0.65", {0: (2, 0.3), 1: (1, 0.15), 2: (0.5, 0.2)}, {}),
        ("hours,Load_1 in kWh\n0.25,250", {0: (1, 0.3)}, {}),
        ("PV roof (MW),PV field (kW)\n0.4,500", {}, {0: (0.4, 0), 1: (0.5, 0.1)}),
        (
            "PV roof (kW),PV roof (kvar),PV field (MVAr)\n400,-50,0",
            {},
            {0: (0.4, -0.05), 1: (1, 0)},
        ),
    ],
)
def test_each_element_as_pandapower_has_it(read, text, loads, generators):
    grid = feeder()
    for table, changes in ((grid.load, loads), (grid.sgen, generators)):
        for index, power in changes.items():
            table.loc[index, ["p_mw", "q_mvar", "scaling"]] = *power, 1
    flow, expected = pyflex.power_flow(read(text).at(0)), solved(grid).res_ext_grid.iloc[0]
    assert (flow.p_mw, flow.q_mvar) == pytest.approx(tuple(expected), abs=1e-6)


def test_a_stored_network_still_knows_its_loads(read, net, tmp_path):
    again = pyflex.load(pyflex.power_flow(net).save(tmp_path / "flow.h5")).network
    assert read("Load_1,Mill (MW)\n0.5,1", again) == read("Load_1,Mill (MW)\n0.5,1")


def test_files_add_up_as_the_columns_of_one_do(read, net):
    parts = ["Mill\n2\n0", "load (MW)\n3\n2", "Load_2 (MW)\n0.1\n0.2", "pv\n1\n0"]
    whole = read("Mill,load (MW),Load_2 (MW),pv\n2,3,0.1,1\n0,2,0.2,0")
    for order in (parts, parts[::-1]):
        added = net
        for text in order:
            added = read(text, added, add=True)
        assert added == whole
    assert read("Mill\n2", whole.during(0, 1), add=True) == whole.during(0, 1)
    assert read("Mill\n1", whole.at(1)).at(0) == whole.at(1)


def test_a_name_that_could_be_a_load_or_a_bus(read):
    with pytest.raises(
        ReadError, match=r"load named 'Load_2', or the load at bus 2.*'load index 2'"
    ):
        read("load 2\n2")
    for heading, expected in (("Load_2", [2, 2.5]), ("load index 2", [4, 1.5])):
        assert read(f"{heading}\n2").at(0).buses["p_load_mw"].tolist()[2:] == expected
    named = pyflex.from_pandapower(feeder(["Bus 1", "Bus 2", "Bus 3", "Bus 4"]))
    with pytest.raises(ReadError, match="Write 'load index 2' or 'load index 3'"):
        read("load Bus 3\n2", named)
    assert read("load Bus 4\n2", named) == read("load index 3\n2", named)


def test_powers_of_units(read, net, tmp_path):
    units = [Unit("idle", 1, (0, 0)), Unit("open", 1, (0, math.inf), p_set_mw=0.5)]
    for heat in (0.5, -0.5):
        day = read(f"pv (kW),heat (MW),idle (MW),open (MW)\n640,{heat},0.3,0.4", net.add(units))
        assert [(unit.p_mw, unit.p_set_mw) for unit in day.at(0).units] == [
            ((0, 0.64), 0),
            ((-0.5, 0), 0),
            ((0, 0.3), 0.3),
            ((0, 0.4), 0.4),
        ]
    day = read("idle (MW),PV roof (MW)\n0.3,0.1", net.add(units[0]))
    assert day == net.add(units[0]).with_profiles(
        units_mw={"idle": [0.3]}, generators_mw={"PV roof": [0.1]}
    )
    assert pyflex.load(pyflex.area(day).save(tmp_path / "a.h5")).network == day


def test_one_column_for_several_elements(read):
    day = read("sun,x\n300,1", columns={"sun": ["PV * (kW)", "pv (kW)"]}).at(0)
    assert [*day.generators["p_mw"], day.units[0].p_mw[1]] == [0.3] * 3


@pytest.mark.parametrize(
    ("text", "message", "cured"),
    [
        ("pv\n640", r"line 2, column 'pv'.*from 1 to 640 MW.*'pv \(kW\)'", "pv (kW)\n640"),
        ("load\n1\n3500", r"line 3.*'load \(kW\)'", "load (kW)\n1\n3500"),
        ("load\n3", "3 is read as a factor", "load (factor)\n3"),
        ("PV roof\n0.8", r"no effect.*'PV roof \(kW\)'", "PV roof (kW)\n0.8"),
        ("load bus 1\n0.8", r"no effect.*'load index 1 \(kW\)'", "load index 1 (kW)\n0.8"),
        ("pv (MW)\n640", "Check the unit of measure", "pv (kW)\n640"),
        ("PV roof (MW)\n640", "Check the unit of measure", "PV roof (kW)\n640"),
        ("load\n-1", "turns load into generation", "load\n1"),
        (",load\n0.5,1\n0.7,1", "column 1 has no heading.*#", "#,load\n0.5,1\n0.7,1"),
        (",load\n640,1\n700,1", "column 1 has no heading", ",load\n640,1\n641,1"),
        ("load,Mill\n30,40", "Likewise: 'Mill'", "load (%),Mill (%)\n30,40"),
    ],
)
def test_what_is_unlikely_draws_a_warning(read, text, message, cured):
    with pytest.warns(PyflexWarning, match=message):
        assert len(read(text).warnings) == 1
    assert not read(cured).warnings


def test_a_power_given_as_a_factor_in_python(net):
    with pytest.warns(PyflexWarning, match=r"units\['pv'\] reaches 640.*units_mw"):
        assert net.with_profiles(units={"pv": [640]}).warnings
    assert net.with_profiles(units_mw={"pv": [0.64]}).at(0).units[0].p_mw == (0, 0.64)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a\n1", {"columns": {"a": "pvs"}}, "Did you mean 'pv'"),
        ("time,abc\n1:00,1", {"columns": {"abd": "pv"}}, "no column 'abd'. Did you mean 'abc'"),
        ("a,b\n1,1", {"columns": {"a": "pv", "b": "pv (MW)"}}, "both give 'pv'"),
        ("a\n1", {"columns": {"a": {"to": "pv", "unit": "kW"}}}, "no key 'unit'"),
        ("a\n1", {"columns": {"a": {"to": "pv", "base": 0}}}, "base must be"),
        ("a\n1", {"columns": ["a"]}, "columns must map"),
        ("pv\n1", {"stamps": "middle"}, "'start' or 'end'"),
        ("pv (MVAr)\n1", {}, "for the study to choose"),
        ("pv\ninf", {}, "line 2.*finite"),
        ("time,pv\n1:00,-\n2:00,-", {}, "holds no values"),
        ("load (MW),Mill (MW)\n2,1\n0.5,1", {}, "line 3.*total load is less"),
        ("Mill,load bus 3 (MW)\n1,1", {}, "Keep one"),
        ("1:00,1\ntime,pv\n2:00,1", {}, "line 1.*above the header"),
        ("time,pv\n1:00,1\nl2:00,1", {}, "line 3"),
    ],
)
def test_what_cannot_be_read_says_why(read, text, options, message):
    with pytest.raises(pyflex.PyflexError, match=message):
        read(text, **options)


CHOICES = {"index 3": 3, "name 3": 2, "4": 3, "0": 0}
BOTH = "index 3, or the bus named '3', whose index is 2.*'index 3' or 'name 3'"


@pytest.fixture(scope="module")
def numbered():
    return feeder(["1", "2", "3", "4"])


def test_numbers_as_names_in_tables(read, numbered, tmp_path):
    net = pyflex.from_pandapower(numbered)

    def unit_at(bus):
        (tmp_path / "u.csv").write_text(f"name,bus,p_min_mw,p_max_mw\nu,{bus},0,1")
        return net.add(pyflex.read_units(tmp_path / "u.csv")).with_hours(2).units[0].bus

    for attempt in (lambda: unit_at(3), lambda: read("load 3\n1", net), lambda: net.find_bus("3")):
        with pytest.raises(pyflex.PyflexError, match=BOTH):
            attempt()
    for text, bus in CHOICES.items():
        assert unit_at(text) == bus
        assert list(read(f"load {text} (MW)\n1", net).profiles.tables["load_mw"]) == [bus]
    assert net.add(Unit("u", 3, (0, 1))).units[0].bus == 3
    with pytest.raises(pyflex.NetworkError, match="no bus 4"):
        net.add(Unit("u", 4, (0, 1)))


@pytest.mark.parametrize(
    ("table", "row"),
    [
        ("loads", "bus,p_mw\n{},1"),
        ("generators", "bus,p_mw\n{},1"),
        ("storage", "name,bus,power_mw,energy_mwh\ns,{},1,1"),
        ("capacitor_banks", "name,bus,steps,step_mvar\nc,{},1,1"),
    ],
)
@pytest.mark.parametrize("first", [0, 1])
def test_numbers_as_names_in_a_folder(tmp_path, table, row, first):
    (tmp_path / "buses.csv").write_text("bus,name,slack\n0,1,x\n1,2,\n2,3,\n3,4,")
    lines = "".join(f"\n{k + first},{k + first + 1},1,1,100" for k in range(3))
    (tmp_path / "lines.csv").write_text("from,to,r_pu,x_pu,base_mva" + lines)

    def bus_of(text):
        (tmp_path / f"{table}.csv").write_text(row.format(text))
        net = pyflex.read_network(tmp_path)
        assert net.branches.index.tolist() == ["0-1", "1-2", "2-3"]
        loaded = net.buses.index[net.buses["p_load_mw"] > 0]
        return [*loaded, *net.generators["bus"], *(device.bus for device in net.devices)]

    with pytest.raises(ReadError, match=f"{table}.csv, line 2.*{BOTH}"):
        bus_of(3)
    assert [bus_of("index 3"), bus_of("name 3")] == [[3], [2]]


def test_numbers_as_names_in_a_study_file(numbered, tmp_path):
    pp.to_json(numbered, str(tmp_path / "grid.json"))

    def study(bus, more='kind = "area"'):
        (tmp_path / "s.toml").write_text(
            f'[network]\nsource = "grid.json"\n[[unit]]\nname = "u"\nbus = {bus}\np_mw = [0, 1]\n'
            f"[study]\n{more}"
        )
        return pyflex.read_study(tmp_path / "s.toml")

    for bus in ("3", '"3"'):
        with pytest.raises(ReadError, match=rf"line 3: unit\[1\].*{BOTH}"):
            study(bus)
    assert [study(bus).network.units[0].bus for bus in ("'index 3'", "'name 3'", 4)] == [3, 2, 3]
    with pytest.raises(ReadError, match=f"line 9: study.buses.*{BOTH}"):
        study(4, 'kind = "site_analysis"\nbuses = [3]')
    assert study(4, 'kind = "site_analysis"\nbuses = [4]').arguments["buses"] == [3]


def test_a_starter_names_its_bus_beyond_doubt(tmp_path):
    grid = feeder(["1", "2", "3", "4"])
    grid.sgen = grid.sgen.iloc[:0]
    pp.to_json(grid, str(tmp_path / "grid.json"))
    write_starter(tmp_path / "new", network=str(tmp_path / "grid.json"))
    assert pyflex.read_study(tmp_path / "new" / "study.toml").network.units[0].bus == 3


@pytest.mark.parametrize(
    "study",
    [
        pyflex.guaranteed_regions,
        pyflex.day_ahead,
        pyflex.compare_storage,
        pyflex.capability_area,
        pyflex.area,
        pyflex.sweep,
        pyflex.offer,
        pyflex.site_analysis,
        lambda net: pyflex.schedule(net, np.zeros(len(net.periods))),
    ],
)
def test_too_many_periods_are_refused_before_any_is_built(net, study, monkeypatch):
    long = net.with_profiles(pd.Series(np.ones(100_000)))
    monkeypatch.delattr(pyflex.Network, "at")
    with pytest.raises(pyflex.ArgumentError, match=r"100,?000 periods"):
        study(long)


def test_many_periods_draw_a_warning_before_any_is_built(net, monkeypatch):
    monkeypatch.delattr(pyflex.Network, "at")
    with pytest.raises(PyflexWarning, match="8,760 periods will take long"):
        pyflex.guaranteed_regions(net.with_profiles(np.ones(8760)))
