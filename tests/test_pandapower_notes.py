"""What the pandapower reader cannot use, it tells."""

import pandapower as pp
import pytest
from pandapower import control

import pyflex
from tests.pandapower_cases import substation

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.fixture(params=["object", "json"])
def read(request, tmp_path):
    def through(grid, **options):
        if request.param == "object":
            return pyflex.from_pandapower(grid, **options)
        pp.to_json(grid, path := tmp_path / "grid.json")
        return pyflex.read_network(path, **options)

    return through


def test_a_frozen_regulator_is_a_warning(read):
    grid = substation()
    control.DiscreteTapControl(grid, 0, 0.99, 1.01)
    control.ContinuousTapControl(grid, [0], 1.0, element="trafo3w")
    with pytest.warns(pyflex.PyflexWarning, match="of trafo 0, main are frozen.*voltage limits"):
        assert read(grid).notes[0].startswith("Warning: The voltage regulators")
    assert "must be off for a dispatch to hold: trafo 0, main." in " ".join(
        read(grid, flexible_taps=True).notes
    )
    grid.controller["in_service"] = False
    assert "regulator" not in " ".join(read(grid).notes)
    grid.trafo["autoTap"], grid.trafo3w["autoTap"] = 0, 1
    with pytest.warns(pyflex.PyflexWarning, match="regulators of main are frozen"):
        read(grid)


def test_any_other_controller_is_a_warning(read):
    grid = substation()
    control.ConstControl(grid, "sgen", "p_mw", [0])
    with pytest.warns(pyflex.PyflexWarning, match=r"not run: controller 0 \(ConstControl on wind"):
        read(grid)
