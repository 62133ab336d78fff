"""Profiles in the layouts of the portals. The figures are made up, and the answers by hand."""

import datetime
import itertools

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pyflex
from pyflex import PyflexWarning, ReadError, Unit
from tests.cases import two_buses

NET = two_buses(Unit("pv", 2, (0, 2), p_set_mw=2), load=4 + 2j)
PEAK = {"to": "load", "base": "peak"}
BERLIN = "Europe/Berlin"
CHANGES = [("2026-03-29", 23), ("2026-10-25", 25)]


@pytest.fixture
def read(tmp_path):
    def read_lines(*lines, net=NET, **options):
        (tmp_path / "p.csv").write_text("\n".join(lines) + "\n", "utf-8")
        return pyflex.read_profiles(tmp_path / "p.csv", net, **options)

    return read_lines


def load(net):
    return pytest.approx((4 * net.profiles.periods["load"]).tolist())


def pv(net):
    return pytest.approx((2 * net.profiles.tables["units"]["pv"]).tolist())


def times(net):
    return net.periods["time"].tolist()


def span(start, count, step="h", zone=None):
    return pd.date_range(start, periods=count, freq=step, tz=zone)


@pytest.mark.parametrize(("day", "hours"), CHANGES)
@pytest.mark.parametrize("per_hour", [1, 4])
def test_entsoe_with_a_row_for_every_hour_of_the_clock(read, day, hours, per_hour):
    step = pd.Timedelta(hours=1) / per_hour
    real = span(day, hours * per_hour, step, BERLIN)
    rows = [(time.tz_localize(None), str(100 + k)) for k, time in enumerate(real)]
    if hours == 23:
        rows[2 * per_hour : 2 * per_hour] = [(t, "") for t in span(f"{day} 02:00", per_hour, step)]
    net = read(
        '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|DE-LU",'
        '"Actual Total Load [MW] - BZN|DE-LU"',
        *(f'"{t:%d.%m.%Y %H:%M} - {t + step:%d.%m.%Y %H:%M}","N/A","{v}"' for t, v in rows),
        columns={"Actual Total Load": PEAK},
    )
    assert times(net) == real.tolist()
    assert net.periods["hours"].tolist() == [1 / per_hour] * len(real)
    assert load(net) == [4 * (100 + k) / (99 + len(real)) for k in range(len(real))]


@pytest.mark.parametrize(("day", "hours"), CHANGES)
def test_entsoe_with_zones_only_around_the_change(read, day, hours):
    def written(time):
        return f"{time:%d/%m/%Y %H:%M:%S}" + f" ({time:%Z})" * (1 < time.hour < 4)

    real = span(day, 4 * hours + 1, "15min", BERLIN)
    values = ["50000"] * (4 * hours - 2) + ["-", "n/e"]
    with pytest.warns(PyflexWarning, match="2 periods at its start or end lack values"):
        net = read(
            '"MTU (CET/CEST)","Area","Actual Total Load (MW)"',
            *(
                f'"{written(a)} - {written(b)}","BZN|DE-LU","{value}"'
                for a, b, value in zip(real, real[1:], values, strict=False)
            ),
            columns={"Actual Total Load (MW)": PEAK},
        )
    assert times(net) == real[:-3].tolist()


def test_the_end_of_a_day_shows_the_order_of_day_and_month(read):
    rows = ["01/02/2026 22:00 - 01/02/2026 23:00,1", "01/02/2026 23:00 - 02/02/2026 00:00,1"]
    assert times(read("MTU (UTC),load", *rows)) == span("2026-02-01 22:00", 2, zone="UTC").tolist()


@pytest.mark.parametrize(("day", "hours"), CHANGES)
@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("Datum von;Datum bis", "{0:%d.%m.%Y %H:%M};{1:%d.%m.%Y %H:%M};1.234,50;0,25"),
        ("Datum;Anfang;Ende", "{0:%d.%m.%Y;%H:%M};{1:%H:%M};1.234,50;0,25"),
        ("Datum;Uhrzeit", "{0:%d.%m.%Y;%H:%M};1.234,50;0,25"),
        ("Start date;End date", "{0:%b %d, %Y %I:%M %p};{1:%b %d, %Y %I:%M %p};1,234.50;0.25"),
    ],
)
def test_smard(read, day, hours, heading, row):
    real = span(day, 4 * hours + 1, "15min", BERLIN)
    lines = [
        f"\ufeff{heading};Netzlast [MWh] Originalauflösungen;Photovoltaik [MWh] Originalaufl.",
        *map(row.format, real, real[1:]),
    ]
    columns = {"Netzlast": {"to": "load", "scale": 1e-3}, "Photovoltaik": "pv"}
    with pytest.raises(ReadError, match=r"clocks change.*timezone='Europe/Berlin'"):
        read(*lines, columns=columns)
    net = read(*lines, columns=columns, timezone=BERLIN)
    assert times(net) == real[:-1].tolist()
    assert (load(net), pv(net)) == ([4.938] * 4 * hours, [1.0] * 4 * hours)


def test_elia_has_the_newest_row_first_and_one_for_each_region(read):
    real = span("2026-10-25 01:00", 12, "15min", "Europe/Brussels")
    lines = ["Datetime;Resolution code;Region;Measured & Upscaled;Load factor"] + [
        f"{time.isoformat()};PT15M;{region};{k * size};{k}"
        for k, time in reversed(list(enumerate(real)))
        for region, size in (("Belgium", 100), ("Namur", 3))
    ]
    columns = {"Measured & Upscaled": {"to": "pv", "base": 2000}}
    with pytest.raises(ReadError, match=r"where=\{'Region': 'Belgium'\}"):
        read(*lines, columns=columns)
    net = read(*lines, columns=columns, where={"Region": "Belgium"})
    assert (times(net), pv(net)) == (real.tolist(), [0.1 * k for k in range(12)])
    assert net == read(
        *lines, columns={"Load factor": {"to": "pv", "base": 20}}, where={"region": "belgium"}
    )
    with pytest.raises(ReadError, match="Did you mean 'Namur'"):
        read(*lines, columns=columns, where={"Region": "Namen"})


@pytest.mark.parametrize(("day", "hours"), CHANGES)
@pytest.mark.parametrize("spelling", ["%d-%b-%Y", "%Y-%m-%d", "%d-%b-%y"])
def test_neso(read, day, hours, spelling):
    before = pd.Timestamp(day) - pd.Timedelta(days=1)
    days = [(before, 48), (pd.Timestamp(day), 2 * hours), (before + pd.Timedelta(days=2), 3)]
    rows = [f"{d.strftime(spelling).upper()},{k + 1},25000,1" for d, n in days for k in range(n)]
    net = read("SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,TSD", *rows, columns={"ND": PEAK})
    assert times(net) == span(before, len(rows), "30min", "Europe/London").tolist()
    del rows[5]
    with pytest.raises(ReadError, match=r"line 7.*after 1 h, where a period lasts 0.5 h"):
        read("SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,TSD", *rows, columns={"ND": PEAK})


@pytest.mark.parametrize(("count", "hours"), [(2, 0.5), (24, 1), (48, 0.5), (96, 0.25)])
def test_periods_numbered_within_their_day(read, count, hours):
    net = read("date,period,load", *(f"03-FEB-2026,{k + 1},0.8" for k in range(count)))
    assert times(net) == span("2026-02-03", count, pd.Timedelta(hours=hours)).tolist()
    assert any("taken to last 30 minutes" in note for note in net.notes) == (count == 2)
    net = read("date,period,hours,load", "03-FEB-2026,3,0.25,1", "03-FEB-2026,4,0.25,1")
    assert times(net) == span("2026-02-03 00:30", 2, "15min").tolist()


PVGIS = [
    "Latitude (decimal degrees):\t45.000",
    "Radiation database:\tPVGIS-SARAH3",
    "",
    "Nominal power of the PV system (c-Si) (kWp):\t1.0",
    "time,P,G(i),H_sun,T2m,WS10m,Int",
    *(f"20200603:{hour}10,{p},500.0,60.1,20.2,1.5,0.0" for hour, p in ((10, 400), (11, 450.5))),
    "",
    "P: PV system power (W)",
    "Int: 1 means solar radiation values are reconstructed",
    "",
    "PVGIS (c) European Union, 2001-2026",
]
PER_KWP = {"P": {"to": "pv", "base": 1000}}


def test_pvgis(read):
    net = read(*PVGIS, columns=PER_KWP)
    assert (times(net), pv(net)) == (span("2020-06-03 10:00", 2, zone="UTC").tolist(), [0.8, 0.901])
    assert read(*PVGIS, columns=PER_KWP, timezone=BERLIN).periods["time"][0].hour == 12
    with pytest.warns(PyflexWarning, match="peak is 0.0004505 MW, where 'pv' has 2 MW"):
        read(*PVGIS, columns={"P": "pv (W)"})
    with pytest.raises(ReadError, match=r"column 'P'.*columns=\{'P': 'load'\}"):
        read(*PVGIS)


def test_a_typical_year_has_months_of_several_years(read):
    lines = ["month,year", "1,2018", "2,2007", "time(UTC),T2m,G(h)"]
    lines += ["20180131:2200,1,10", "20180131:2300,1,20", "20070201:0000,1,30", "", "T2m: (C)"]
    net = read(*lines, columns={"G(h)": {"to": "pv", "base": 1000}}, year=2026)
    assert times(net) == span("2026-01-31 22:00", 3, zone="UTC").tolist()


def test_nsrdb(read):
    net = read(
        "Source,Location ID,City,Latitude,Longitude,Time Zone,Local Time Zone,GHI Units",
        "NSRDB,145809,-,39.73,-105.18,-7,-7,w/m2",
        "Year,Month,Day,Hour,Minute,GHI,Clearsky GHI,,,",
        "2020,6,3,11,30,800,900,,,",
        "2020,6,3,12,30,900,950,,,",
        columns={"GHI": {"to": "pv", "base": 1000}},
    )
    assert (times(net), pv(net)) == (span("2020-06-03 18:00", 2, zone="UTC").tolist(), [1.6, 1.8])


def pvwatts(days):
    return [
        '"PVWatts Hourly PV Performance Data"',
        '"DC System Size (kW)","2000"',
        '"","Jan","0"',
        '"Month","Day","Hour","DC Array Output (W)","AC System Output (W)"',
        *(f'"{m}","{d}","{h}","0","{1e4 * h + d}"' for m, d in days for h in range(24)),
        '"Totals"," "," ","123","456"',
    ]


def test_pvwatts(read):
    lines, columns = pvwatts([(2, 28), (3, 1)]), {"AC System Output": "pv"}
    net = read(*lines, columns=columns)
    assert times(net) == span("2001-02-28", 48).tolist()
    assert pv(net) == [0.01 * h + 1e-6 * d for d in (28, 1) for h in range(24)]
    leap = read(*lines, columns=columns, year=2028)
    assert pv(leap) == [0.01 * h + 1e-6 * d for d in (28, 28, 1) for h in range(24)]
    assert times(leap) == span("2028-02-28", 72).tolist()
    # It keeps standard time, also on the day when the clocks change.
    local = read(*pvwatts([(3, 8)]), columns=columns, year=2026, timezone="America/Denver")
    assert times(local) == span("2026-03-08 07:00", 24, zone="UTC").tolist()


def test_sam_and_tmy3(read):
    rows = ['"Jan 1, 11:00 am",900', '"Jan 1, 12:00 pm",-0.5']
    net = read("Time stamp,System power generated | (kW)", *rows, columns={"System power": "pv"})
    assert (times(net), pv(net)) == (span("2001-01-01 11:00", 2).tolist(), [0.9, 0])
    net = read(
        '723650,"ALBUQUERQUE",NM,-7.0,35.040,-106.620,1619',
        "Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),GHI source",
        *(f"01/{d}/1988,{h + 1:02}:00,{h},1" for d in (30, 31) for h in range(24)),
        *(f"02/01/1979,{h + 1:02}:00,{h},1" for h in range(24)),
        columns={"GHI (W/m^2)": {"to": "pv", "base": 100}},
    )
    assert times(net) == span("2001-01-30", 72).tolist()


def test_renewables_ninja(read):
    net = read(
        "# Renewables.ninja Solar PV (Point API) - 52.5, 13.4 - Version: 1.3",
        "# Units: time in UTC, local_time in Europe/Berlin, electricity in kW",
        '# {"units": {"time": "UTC", "electricity": "kW"}, "params": {"capacity": "1"}}',
        "time,local_time,electricity",
        "2019-06-03 10:00,2019-06-03 12:00,0.6",
        "2019-06-03 11:00,2019-06-03 13:00,0.7",
        columns={"electricity": "pv"},
        timezone=BERLIN,
    )
    assert (times(net), pv(net)) == (span("2019-06-03 12:00", 2, zone=BERLIN).tolist(), [1.2, 1.4])


def bdew():
    edges = span("2026-01-01", 97, "15min")
    return [",Januar,Januar,Februar,Februar", "[kWh],SA,WT,SA,WT"] + [
        f"{a:%H:%M}-{b:%H:%M},1,2,3,{20 + k}.125"
        for k, (a, b) in enumerate(itertools.pairwise(edges))
    ]


def test_bdew_days_have_two_rows_of_headings(read, tmp_path):
    net = read(*bdew(), columns={"Februar WT": {"to": "load (kWh)", "scale": 10}})
    assert net.periods["hours"].tolist() == [0.25] * 96
    assert load(net) == [0.04 * (20.125 + k) for k in range(96)]
    with pytest.raises(ReadError, match="Name one of 'Januar WT', 'Februar WT'"):
        read(*bdew(), columns={"WT": "load"})

    book = openpyxl.Workbook()
    for row in (["H0"], [None, "Winter", None, "Sommer"], ["[W]", *["Samstag", "Werktag"] * 2]):
        book.active.append(row)
    for k, time in enumerate(span("2026-01-01 00:15", 96, "15min")):
        book.active.append([time.time(), 1, 2, 3, k + 1])
    book.active.append(["Werte für 1000 kWh/a"])
    book.save(tmp_path / "h0.xlsx")
    day = NET.with_profiles(units={"pv": [1, 1]}, times=span("2026-06-03 10:00", 2))
    net = pyflex.read_profiles(
        tmp_path / "h0.xlsx", day, columns={"Sommer Werktag": PEAK}, stamps="end", add=True
    )
    assert load(net) == [4 * 42.5 / 96, 4 * 46.5 / 96]


@pytest.mark.parametrize("zone", [None, BERLIN])
@pytest.mark.parametrize("step", ["15min", "D"])
def test_what_pandas_writes(read, zone, step):
    table = pd.DataFrame({"load": [0.8, 0.9, 1.0]}, span("2026-02-03", 3, step, zone))
    for written in (table, table.iloc[::-1], table.reset_index(), table.rename_axis("time")):
        net = read(written.to_csv())
        assert (times(net), load(net)) == (table.index.tolist(), [3.2, 3.6, 4])
    series = table["load"].rename(None).to_csv()
    assert times(read(series, columns={"0": "load"})) == table.index.tolist()
    assert read(table.reset_index(drop=True).to_csv()) == NET.with_profiles([0.8, 0.9, 1.0])


def test_spreadsheet_dates(read, tmp_path):
    rows = ["46194,0.55", "46194.1666666667,0.6", "46194.33333,0.9"]
    assert times(read("time,load", *rows)) == span("2026-06-21", 3, "4h").tolist()
    rows = ["46194;0,5;1", "46194;0,75;1", "46195;0;1"]
    assert times(read("Datum;Uhrzeit;load", *rows)) == span("2026-06-21 12:00", 3, "6h").tolist()
    book = openpyxl.Workbook()
    for row in ([None, "load"], *([datetime.datetime(2026, 6, 21, h), 1] for h in (0, 2))):
        book.active.append(row)
    book.save(tmp_path / "p.xlsx")
    assert (
        times(pyflex.read_profiles(tmp_path / "p.xlsx", NET))
        == span("2026-06-21", 2, "2h").tolist()
    )


@pytest.mark.parametrize(("day", "hours"), [("2026-02-03", 24), *CHANGES])
@pytest.mark.parametrize("step", ["1h", "15min"])
def test_stamps_that_end_their_period(read, day, hours, step):
    length = pd.Timedelta(step)
    real = span(day, pd.Timedelta(hours=hours) // length, step, BERLIN)
    for ends in (real + length, real.tz_localize(None) + length):
        rows = [f"{end:%Y-%m-%d %H:%M},1" for end in ends]
        for net in (
            read("time,load", *rows, stamps="end", timezone=BERLIN),
            read("time,load", *reversed(rows), stamps="end", timezone=BERLIN),
            read("Period ending,load", *rows, timezone=BERLIN),
        ):
            assert times(net) == real.tolist()
    numbered = [f"{day},{k + 1},1" for k in range(hours)]
    net = read("date,hour ending,load", *numbered, timezone=BERLIN)
    assert times(net) == span(day, hours, zone=BERLIN).tolist()


def test_stamps_that_may_end_their_period(read):
    day = span("2026-02-03", 24).tolist()
    assert times(read("date,time,load", *(f"2026-02-03,{h + 1:02}:00,1" for h in range(24)))) == day
    for first in (0, 1):
        assert (
            times(read("date,hour,load", *(f"2026-02-03,{h + first},1" for h in range(24)))) == day
        )
    rows = ["time,load", *(f"{time},1" for time in span("2026-02-03 01:00", 24))]
    with pytest.warns(PyflexWarning, match=r"line 25.*stamps='end' or stamps='start'"):
        assert times(read(*rows)) == times(read(*rows, stamps="start"))
    rows = ["date,hour,load", "2026-02-03,1,1", "2026-02-03,2,1"]
    assert times(read(*rows, stamps="end")) == day[:2]
    assert times(read(*rows, stamps="start")) == day[1:3]


def test_a_gap_is_never_silent(read):
    values = {8: 0.2, 9: 0.4, 10: 0.6, 13: 0.9, 14: 1}
    intervals = [f"03.02.2026 {h}:00 - 03.02.2026 {h + 1}:00,{v}" for h, v in values.items()]
    bare = [f"2026-02-03 {h}:00,{v}" for h, v in values.items()]
    empty = [f"2026-02-03 {h}:00,{values.get(h, '')}" for h in range(8, 15)]
    for rows, heading in ((intervals, "load"), (bare, "load (MWh)"), (empty, "load")):
        with pytest.raises(ReadError, match=r"line 5.*gaps='interpolate'"):
            read(f"time,{heading}", *rows)
        with pytest.warns(PyflexWarning, match="2 missing values are interpolated"):
            net = read("time,load", *rows, gaps="interpolate")
        assert times(net) == span("2026-02-03 08:00", 7).tolist()
        assert load(net) == [0.8, 1.6, 2.4, 2.8, 3.2, 3.6, 4]
    with pytest.warns(PyflexWarning, match=r"line 5.*after 3 h.*column hours"):
        net = read("time,load", *bare)
    assert "Profiles from p.csv, line 5" in net.warnings[0]
    assert net.with_profiles([1]).notes == NET.notes
    stated = [f"{row},{hours}" for row, hours in zip(bare, (1, 1, 3, 1, 1), strict=True)]
    assert read("time,load,hours", *stated) == net
    series = pd.Series(values.values(), times(net))
    with pytest.warns(PyflexWarning, match="period 2 lasts 3 h"):
        assert NET.with_profiles(series) == NET.with_profiles(series, hours=[1, 1, 3, 1, 1]) == net


def test_a_file_that_keeps_one_time_all_year(read):
    rows = ["time,load", *(f"{time},1" for time in span("2026-03-29", 4))]
    with pytest.raises(ReadError, match=r"line 4.*timezone='UTC\+01:00'"):
        read(*rows, timezone=BERLIN)
    assert times(read(*rows, timezone="UTC+01:00"))[0] == pd.Timestamp("2026-03-28 23:00Z")


def test_load_from_one_file_and_sun_from_another(read):
    quarters = span("2026-06-03 11:45", 10, "15min", BERLIN)
    rows = ["time,load", *(f"{time:%Y-%m-%d %H:%M},{k / 10}" for k, time in enumerate(quarters))]
    first = read(*rows, timezone=BERLIN)
    with pytest.raises(ReadError, match=r"do not cover.*year=2026"):
        read(*PVGIS, net=first, columns=PER_KWP, add=True)
    with pytest.raises(ReadError, match=r"the network's times have no zone.*timezone="):
        read(*PVGIS, net=read(*rows), columns=PER_KWP, add=True, year=2026)
    with pytest.warns(PyflexWarning, match="covers only 8 of the network's 10"):
        net = read(*PVGIS, net=first, columns=PER_KWP, add=True, year=2026)
    assert times(net) == quarters[1:9].tolist()
    assert (load(net), pv(net)) == ([0.4 * k for k in range(1, 9)], [0.8] * 4 + [0.901] * 4)

    sun = read(*PVGIS, columns=PER_KWP, year=2026)
    net = read(*rows, net=sun, timezone=BERLIN, add=True)
    assert (load(net), pv(net)) == ([1.0, 2.6], [0.8, 0.901])
    with pytest.warns(PyflexWarning, match="has none for 'pv'. add=True"):
        assert read(*rows, net=sun) == read(*rows, net=sun, add=False) == read(*rows)


@pytest.mark.parametrize("seed", range(4))
def test_added_profiles_keep_their_energy(read, seed):
    rng = np.random.default_rng(seed)
    own, other = rng.choice([5, 15, 20, 30, 60], 2, replace=False)
    values = rng.random(180 // other).round(3)
    net = NET.with_profiles(np.ones(180 // own), times=span("2026-06-03", 180 // own, f"{own}min"))
    table = pd.DataFrame({"pv": values}, span("2026-06-03", len(values), f"{other}min"))
    by_minute = np.repeat(2 * values, other).reshape(-1, own).mean(axis=1)
    assert pv(read(table.to_csv(), net=net, add=True)) == by_minute.tolist()


def test_a_year_moves_or_is_chosen(read):
    rows = ["time,load", *(f"{t},{t.day / 31}" for t in span("2024-02-27", 8, "12h"))]
    net = read(*rows, year=2026)
    assert times(net) == span("2026-02-27", 6, "12h").tolist()
    assert load(net) == [4 * day / 31 for day in (27, 27, 28, 28, 1, 1)]
    rows = ["time,load", *(f"{t},1" for t in span("2019-12-29", 6, "D"))]
    assert times(read(*rows, year=2020)) == span("2020-01-01", 3, "D").tolist()
    with pytest.raises(ReadError, match="holds 2019 to 2020"):
        read(*rows, year=2026)


def test_downloads_in_a_study_file(tmp_path):
    hours = span("2026-06-03 12:00", 2)
    for name, top in (("load", 50), ("high", 25)):
        rows = [f"{time};{value}" for time, value in zip(hours, (25, top), strict=True)]
        (tmp_path / f"{name}.csv").write_text("\n".join(["Zeitpunkt;Last [GW]", *rows]))
    (tmp_path / "pvgis.csv").write_text("\n".join(PVGIS))

    def study(profiles, more='kind = "area"'):
        (tmp_path / "s.toml").write_text(
            '[files]\ntimezone = "Europe/Berlin"\n[network]\nsource = "case33bw"\n'
            f'[[unit]]\nname = "pv"\nbus = 18\np_mw = [0, 2]\n{profiles}\n[study]\n{more}\n'
        )
        return pyflex.read_study(tmp_path / "s.toml")

    shape = 'columns = { Last = { to = "load", base = "peak" } }'
    both = (
        f'[[profiles.file]]\nfile = "load.csv"\n{shape}\n[[profiles.file]]\nfile = "pvgis.csv"\n'
        'columns = { P = { to = "pv", base = 1000 } }\nyear = 2026\n'
    )
    scenario = f'scenarios.high = {{ file = "high.csv", add = true, {shape} }}'
    found = study(both, f'kind = "day_ahead"\n{scenario}')
    high = found.arguments["scenarios"]["high"]
    assert (load(found.network), pv(found.network)) == ([2, 4], [0.8, 0.901])
    assert (load(high), pv(high)) == ([4, 4], [0.8, 0.901])

    alone = '[profiles]\nfile = "load.csv"\n'
    with pytest.warns(PyflexWarning, match="peak is 50000 MW") as said:
        study(alone + 'columns = { Last = "load" }')
    advice = str(said[0].message).partition("use ")[2].rstrip(".")
    assert load(study(alone + advice).network) == [2, 4]
    with pytest.raises(ReadError, match=r"line 15: profiles.file\[2\].yaer.*Did you mean 'year'"):
        study(both.replace("year", "yaer"))
    with pytest.raises(ReadError, match=r"profiles.file\[1\].*no column 'Lst'"):
        study(both.replace("Last", "Lst"))
