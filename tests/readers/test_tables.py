import datetime
import math

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest

import pyflex
from pyflex.studyfile.starter import write_starter
from tests.cases import UK_FILE, shared_file, study, two_buses
from tests.pandapower_cases import solved

NET = two_buses(pyflex.Unit("Wind Süd", 2, (0, 2), p_set_mw=2), load=1 + 0.5j).add(
    pyflex.TapChanger("oltc", (1, 2), (-2, 2), 0.01)
)


@pytest.fixture
def folder(tmp_path):
    write_starter(tmp_path)
    return tmp_path / "network"


@pytest.fixture
def profiles(tmp_path):
    def read(text, **options):
        (tmp_path / "p.csv").write_text(text, "utf-8")
        return pyflex.read_profiles(tmp_path / "p.csv", NET, **options)

    return read


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_the_template_is_the_network_that_pandapower_makes_of_its_figures(folder):
    grid, flow = pp.create_empty_network(), pyflex.power_flow(pyflex.read_network(folder))
    pp.create_buses(grid, 6, [110, 20, 20, 20, 20, 20])
    pp.create_ext_grid(grid, 0, 1.02)
    pp.create_transformer_from_parameters(grid, 0, 1, 16, 110, 20, 0.4, 11, 12, 0.1, 150)
    per_km = [0.32, 0.32, 0.59, 0.59], [0.13, 0.13, 0.37, 0.37], [230, 230, 10, 10]
    pp.create_lines_from_parameters(
        grid, [1, 1, 2, 4], [2, 4, 3, 5], [8, 6, 9, 12], *per_km, [0.2, 0.2, 0.14, 0.07]
    )
    pp.create_loads(grid, range(1, 6), [0.5, 1.2, 0.6, 1.5, 0.2], [0.15, 0.35, 0.2, 0.6, 0.05])
    pp.create_sgens(grid, [4, 5, 3, 2], [0.3, 2, 1.5, 0.5])
    grid = solved(grid)
    np.testing.assert_allclose(
        flow.buses[["v_pu", "angle_deg"]], grid.res_bus[["vm_pu", "va_degree"]], atol=1e-7
    )
    loading = [*grid.res_line["loading_percent"], 0, *grid.res_trafo["loading_percent"]]
    np.testing.assert_allclose(flow.branches["loading_percent"], loading, atol=1e-5)


def test_a_workbook_gives_what_its_csv_files_do(folder, tmp_path):
    write_starter(tmp_path / "x", excel=True)
    net = pyflex.read_network(tmp_path / "x" / "network.xlsx", profiles=True)
    assert net == pyflex.read_network(folder, profiles=True)
    assert net.periods["hours"].tolist() == [4.0] * 6
    assert tuple(pyflex.read_units(tmp_path / "x" / "network.xlsx")) == net.units


@pytest.mark.parametrize(
    "branch",
    [
        "R (Ω);X (Ω);B (µS)\n2;4;100",
        "r_pu;x_pu;b_pu;base_mva\n2,0;4,0;0,0001;100",
        "R [Ohm/km];X [Ohm/km];Length (m);b_us\n0,8;1,6;2500;100",
        f"r_mohm;x_mohm;C (nF/km);length_km;f_hz\n2000;4000;{1e5 / (120 * math.pi)!r};1;60",
    ],
)
def test_ohms_and_per_unit(tmp_path, branch):
    (tmp_path / "Buses.csv").write_text("Bus;Un (kV);Slack;Load (kW)\n1;10;x;\n2;10;;1500\n")
    (tmp_path / "Lines.CSV").write_text("From;To;" + branch.replace("\n", "\n1;2;"), "utf-16")
    (tmp_path / "loads.csv").write_text("bus,P (kW),Q (kvar)\n2,250,100\n2,250,100\n")
    net = pyflex.read_network(tmp_path)
    assert net.branches.loc["1-2", ["r_pu", "x_pu", "b_pu"]].tolist() == pytest.approx(
        [0.02, 0.04, 0.01]
    )
    assert net.buses.loc[2, ["p_load_mw", "q_load_mvar"]].tolist() == [2.0, 0.2]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (
            "branches",
            "L3,Village",
            "L3,Vilage",
            r"branches.csv, line 5, column 'from_bus'.*'Village'",
        ),
        ("branches", "length_km", "lenght_km", "Did you mean 'length_km'"),
        ("branches", "8,0.32", "8,", "line 3, column 'r_ohm_per_km': the cell is empty"),
        ("branches", "8,0.32", "8,inf", "line 3, column 'r_ohm_per_km'.*finite"),
        ("branches", "0.13,230", "0.13,inf", "line 3, column 'c_nf_per_km'.*finite"),
        ("branches", "_ohm_per_km", "_pu", "line 3.*base_mva"),
        ("branches", "L1,Station", "L1,Grid", "110 kV to 20 kV"),
        ("branches", "70,yes", "70,no", r"buses.csv, line 8: Bus Ridge is cut off.*L4"),
        ("branches", "70,yes", "70,maybe", "line 6, column 'closed'"),
        ("buses", "Farms", "Mill", "line 7.*already, on line 6"),
        ("buses", "0.05,0.95", "0.05,1.95", "line 8: Bus Ridge: reversed"),
        ("units", "Ridge", "Rigde", "units.csv, line 3: Unit 'Wind'"),
        ("storage", "0.95", "95", "storage.csv, line 3.*efficiency"),
        ("transformers", "0.4", "40", "transformers.csv, line 3.*vkr_percent"),
    ],
)
def test_a_fault_names_its_row(folder, name, old, new, message):
    edit(folder / f"{name}.csv", old, new)
    with pytest.raises(pyflex.ReadError, match=message):
        pyflex.read_network(folder)


def test_a_misnamed_table_is_not_passed_over_in_silence(folder):
    (folder / "units.csv").rename(folder / "unitss.csv")
    with pytest.warns(pyflex.PyflexWarning, match="unitss.csv is ignored.*'units'"):
        assert "Ignored tables: unitss.csv." in pyflex.read_network(folder).notes


def test_workbook_cells_keep_their_types(tmp_path):
    header = ["Name", "Bus", "P min (kW)", "P max (kW)", "Min PF"]
    path = workbook(
        tmp_path / "u.xlsx", Tabelle1=[["Our units"], [], header, [7, 18.0, -1.234, "1,5", 0.95]]
    )
    assert pyflex.read_units(path) == [
        pyflex.Unit("7", 18, (-0.001234, 0.0015), min_power_factor=0.95)
    ]
    workbook(path, units=[header, ["A", 18, 0, 1, "=0.9+0.05"]])
    with pytest.raises(
        pyflex.ReadError, match="sheet 'units', row 2: the formula in E2 has no saved value"
    ):
        pyflex.read_units(path)
    workbook(path, east=[header], west=[header, ["A", 18, 0, 1]])
    with pytest.raises(pyflex.ReadError, match="'east', 'west'"):
        pyflex.read_units(path)
    assert len(pyflex.read_units(path, sheet="West")) == 1


def test_workbook_dates_times_and_percentages(tmp_path):
    day = datetime.datetime(2026, 2, 1)
    rows = [
        ["Date", "Time", "Load"],
        [day, datetime.time(0, 59, 59, 995000), 0.8],
        [day, datetime.time(2), 1],
    ]
    book = openpyxl.load_workbook(path := workbook(tmp_path / "p.xlsx", profiles=rows))
    book.active["C2"].number_format = "0%"
    book.save(path)
    assert pyflex.read_profiles(path, NET) == NET.with_profiles(
        [0.8, 1], times=["2026-02-01 01:00", "2026-02-01 02:00"]
    )


def test_the_columns_of_a_profile(profiles):
    expected = NET.with_profiles([0.5, 0.9], {"Wind Süd": [0.25, 1]}, positions={"oltc": [1, -2]})
    assert profiles("load,Wind Süd,oltc\n0.5,0.25,1\n0.9,1,-2") == expected
    assert (
        profiles(
            "My day\n\nHour;LOAD;wind süd (kW);OLTC;notes\n1;50 %;500;1;calm\n\n2;90%;2000;-2;"
        )
        == expected
    )
    by_bus = profiles("load 2 (kW),load_2_q_mvar\n700,0.1").at(0).buses
    assert by_bus.loc[2, ["p_load_mw", "q_load_mvar"]].tolist() == [0.7, 0.1]
    assert profiles("load\n0,5\n0,9") == NET.with_profiles([0.5, 0.9])
    assert profiles("time,load\n23:30,1\n24:00,1\n00:30,1").periods["hours"].tolist() == [0.5] * 3


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%S.000",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%Y/%m/%d %H:%M",
        "%d-%b-%Y %H:%M",
        "%a %B %d %Y %H:%M",
        "%Y%m%d %H:%M",
    ],
)
def test_date_spellings(profiles, spelling):
    times = pd.date_range("2026-02-01 22:00", periods=4, freq="h")
    text = "time,load\n" + "".join(f"{time.strftime(spelling)},1\n" for time in times)
    assert profiles(text).periods["time"].tolist() == times.tolist()


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
@pytest.mark.parametrize("step", ["h", "15min"])
def test_days_when_the_clocks_change(profiles, day, hours, step):
    times = pd.date_range(
        day, pd.Timestamp(day) + pd.Timedelta(days=1), freq=step, tz="Europe/Berlin"
    )[:-1]

    def written(spelling):
        return "time;load\n" + "".join(f"{time.strftime(spelling)};1\n" for time in times)

    with pytest.raises(pyflex.ReadError, match=r"line \d+.*clocks change.*timezone="):
        profiles(written("%d.%m.%Y %H:%M"))
    for net in (
        profiles(written("%d.%m.%Y %H:%M"), timezone="Europe/Berlin"),
        profiles(written("%Y-%m-%dT%H:%M%z")),
        profiles(written("%d.%m.%Y %H:%M %Z")),
    ):
        assert net.periods["time"].tolist() == times.tolist()
        assert net.periods["hours"].sum() == hours


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,load\n01/02/2026 00:00,1\n01/02/2026 01:00,1", "1 February or 2 January.*dayfirst"),
        ("time,load\n2026-02-30 00:00,1", "line 2.*not a date"),
        ("time,load\n4605.5,1", "not a date"),
        ("time,load\n2026-02-01,1\n2026-02-03,1\n2026-02-02,1", "line 4.*must rise"),
        ("load,Wind Sud\n1,1", "Did you mean 'Wind Süd'"),
        ("load,load 9\n1,1", "no bus"),
        ("load,Wind Süd\n1,1\n1,-1", "line 3.*negative"),
        ("load,Wind Süd\n1,\n1,1", "line 2.*empty"),
        ("period,load\n1,1\n3,1", "line 3.*one by one"),
        ("load;oltc\n1.500;0", "decimal"),
        ("load,Wind Süd (MW)\n1,80%", "is a percentage"),
        ("load,oltc (%)\n1,1", "only a factor"),
        ("date,hour,load\n2026-06-21,1,1\n2026-06-21,2,1", "column 'hour'.*time at which"),
    ],
)
def test_unclear_profiles_are_refused(profiles, text, message):
    with pytest.raises(pyflex.ReadError, match=message):
        profiles(text)


def test_an_interval_is_not_taken_for_an_offset(profiles):
    def times(*cells):
        text = "hour,load\n" + "".join(f"2026-06-21 {cell},1\n" for cell in cells)
        return [f"{time:%H:%M%z}" for time in profiles(text).periods["time"]]

    assert times("08:00-09:00", "09:00-10:00") == ["08:00", "09:00"]
    assert times("23:30-23:45", "23:45-00:00") == ["23:30", "23:45"]
    assert times("08:00-09:00", "09:00-09:00") == ["08:00-0900", "09:00-0900"]


@pytest.mark.parametrize("heading", ["{} (%)", "{} [%]", "{}%", "{}_percent", "{} in %"])
def test_profiles_in_percent(profiles, heading):
    text = ",".join(map(heading.format, ("load", "Wind\xa0Süd"))) + "\n80,25\n90 %,100"
    assert profiles(text) == NET.with_profiles([0.8, 0.9], {"Wind Süd": [0.25, 1]})


def test_signs_in_headings_scale_their_columns(folder):
    (folder / "buses.csv").write_text(
        "bus,slack,V max (%),base_kv\nGrid,1,110,110\nStation,0,105 %,20\nVillage,0,105,20\n"
        "Farms,0,105,20\nMill,0,105,20\nRidge,0,105,20"
    )
    (folder / "tap_changers.csv").write_text("name,branch,lowest,highest,step (%)\nT,T1,-1,1,0.5")
    edit(folder / "storage.csv", "efficiency,", "efficiency [%],")
    edit(folder / "storage.csv", "0.95", "95")
    edit(folder / "units.csv", "p_cost", "p_cost (¢/kWh)")
    net = pyflex.read_network(folder)
    assert net.buses["v_max_pu"].tolist() == [1.1] + [1.05] * 5
    assert (net.stepped[0].step, net.storage[0].efficiency) == (0.005, 0.95)
    assert net.units[0].p_cost == (600, 600)
    edit(folder / "units.csv", ",60,", ",60%,")
    with pytest.raises(pyflex.ReadError, match="'60%' is a percentage"):
        pyflex.read_network(folder)


def test_set_points(tmp_path):
    (path := tmp_path / "s.csv").write_text("Name;P (kW);Q (kvar)\nA;250;-12,5\n")
    assert pyflex.read_dispatch(path) == {"A": (0.25, -0.0125)}
    assert pyflex.read_points(path).to_dict("list") == {"p_mw": [0.25], "q_mvar": [-0.0125]}
    assert (
        pyflex.power_flow(study("feeder33"), pyflex.read_dispatch(path)).units.loc["A", "p_mw"]
        == 0.25
    )


def test_choosing_and_averaging_periods():
    net = NET.with_profiles(
        np.arange(8.0),
        times=pd.date_range("2026-06-20 12:00", periods=8, freq="6h", tz="Europe/Berlin"),
    )
    assert (
        net.during("2026-06-21")
        == net.during(2, 6)
        == net.during("2026-06-21 00:00", datetime.date(2026, 6, 22))
    )
    assert net.during(2, 7, hours=12).profiles.periods[["hours", "load"]].to_numpy().tolist() == [
        [12, 2.5],
        [12, 4.5],
        [6, 6],
    ]
    for arguments, message in (
        ({"start": "2027-01-01"}, "No period"),
        ({"start": "01/02/2026"}, "Write it as"),
        ({"hours": 8}, "cut through"),
    ):
        with pytest.raises(pyflex.NetworkError, match=message):
            net.during(**arguments)


def test_demand_and_coordinates_of_a_matpower_case():
    path = shared_file(UK_FILE)
    net, day = pyflex.read_network(path), pyflex.read_network(path, profiles=True)
    assert net.coordinates.loc[10].tolist() == [-2984, 3536]
    assert "demandP" in " ".join(net.notes)
    assert len(net.periods) == 1
    assert [day.at(k).buses["p_load_mw"].sum() for k in (0, 23)] == pytest.approx(
        [1.534606, 1.593269]
    )
