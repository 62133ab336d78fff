import pytest

import pyflex
from tests.cases import study

UNITS = "name,bus,p_min_mw,p_max_mw,q_min_mvar,q_max_mvar,p_cost\nA,18,-0.5,0.5,-0.5,0.5,375\n"


@pytest.fixture(autouse=True)
def _tables(tmp_path):
    (tmp_path / "units.csv").write_text(UNITS)
    (tmp_path / "far.csv").write_text(UNITS.replace("18", "99"))


def test_demo(run, tmp_path, capsys):
    assert run("demo") == 0
    assert "16.10" in capsys.readouterr().out
    result = pyflex.load("pyflex-demo/feeder33.h5")
    assert result.network == study("feeder33")
    assert result.points["feasible"].sum() > 25_000
    assert len(list(tmp_path.glob("pyflex-demo/*.png"))) == 3


def test_sweep_options_reach_the_study(run):
    line = "sweep case33bw --units units.csv -o out.h5 --no-plots --open 8-7 --close 21-8"
    assert run(f"{line} --step 0.1 --v-pu 0.92 1.05") == 0
    net = pyflex.read_network("case33bw").add(pyflex.read_units("units.csv"))
    net = net.switched(open=[(7, 8)], close=[(21, 8)]).with_limits(v_pu=(0.92, 1.05))
    assert pyflex.load("out.h5") == pyflex.sweep(net, 0.1)
    assert "--overwrite" in run(line)
    assert run(f"{line} --overwrite") == 0


def test_switches_give_configurations(run, tmp_path):
    line = "sweep case33bw --units units.csv -o out.h5 --step 0.2 --switch 7-8 --switch 21-8"
    assert run(f"{line} --radial --switch-cost 3") == 0
    result = pyflex.load("out.h5")
    assert (len(result.areas), result.settings["switch_cost"]) == (2, 3)
    assert list(tmp_path.glob("*.png"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("case33bv --units units.csv", "case33bw"),
        ("case33bw --units missing.csv", "missing.csv"),
        ("case33bw --units far.csv", "far.csv: Unit 'A': There is no bus 99"),
        ("case33bw", "no flexible units"),
        ("case33bw --units units.csv --open 7-8", "cut off"),
        ("case33bw --units units.csv --radial", "--switch"),
        ("case33bw --units units.csv --step -1", "above zero"),
        ("case33bw --units units.csv --decimal x", "decimal"),
        ("case33bw --units units.csv --v-pu 0.99 1.01", "breaks its v_min limit"),
    ],
)
def test_errors_are_one_message(run, tmp_path, line, message):
    error = run(f"sweep {line} -o out.h5")
    assert error.startswith("error: ")
    assert message in error
    assert "\n" not in error
    assert not (tmp_path / "out.h5").exists()
