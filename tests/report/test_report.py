"""The report, in a real browser."""

import os
import shutil

import pytest
import shapely

import pyflex
from tests.cases import ring

HOSTILE = "</script><img src=x onerror=alert(1)><b>$a$"


@pytest.fixture(scope="module")
def browser():
    from selenium import webdriver

    # With both named, Selenium downloads nothing.
    binary = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if not (binary and (driver := shutil.which("chromedriver"))):
        (pytest.fail if os.environ.get("PYFLEX_REQUIRE_BROWSER") == "1" else pytest.skip)(
            "needs Chromium and chromedriver"
        )
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    flags = (
        "headless disable-gpu disable-quic disable-background-networking "
        "disable-component-update disable-sync disable-dev-shm-usage"
    )
    for flag in [*flags.split(), "window-size=1200,1100", "host-resolver-rules=MAP * ~NOTFOUND"]:
        options.add_argument(f"--{flag}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def hover(browser, p, q):
    """The label that the mouse brings up at a point of the plane."""
    from selenium.webdriver.common.actions.action_builder import ActionBuilder
    from selenium.webdriver.support.wait import WebDriverWait

    place = """
        const map = document.getElementById("map"), {xaxis, yaxis} = map._fullLayout;
        map.scrollIntoView({block: "center"});
        Plotly.Fx.unhover(map);
        const box = map.getBoundingClientRect();
        return [box.x + xaxis._offset + xaxis.l2p(arguments[0]),
                box.y + yaxis._offset + yaxis.l2p(arguments[1])];
    """
    x, y = map(round, browser.execute_script(place, p, q))
    mouse = ActionBuilder(browser)
    mouse.pointer_action.move_to_location(x + 1, y).move_to_location(x, y)
    mouse.perform()
    lines = "return [...document.querySelectorAll('.hovertext tspan.line')].map(e => e.textContent)"
    return WebDriverWait(browser, 10, 0.05).until(lambda _: browser.execute_script(lines))


def test_hovering_and_switching(browser, tmp_path):
    from selenium.webdriver.support.select import Select

    net = ring(rating=0.8)._replace(name=HOSTILE).add(pyflex.Unit(HOSTILE, 7, (0, 0.1), p_cost=5))
    named = {"base": {}, HOSTILE: {"close": [(3, 5)], "open": [(2, 3)]}}
    result = pyflex.sweep(net.with_profiles([1.0, 0.6]), 0.05, configurations=named)
    browser.get(result.report(tmp_path / "out.html").as_uri())
    assert HOSTILE in browser.find_element("tag name", "h1").text

    for name, period in (("base", 0), (HOSTILE, 1)):
        Select(browser.find_element("id", "configuration")).select_by_visible_text(name)
        Select(browser.find_element("id", "period")).select_by_index(period)
        own = result.select(name).at(period)
        inside = own.union_area.polygon.buffer(-0.03)
        rows = own.points[shapely.contains_xy(inside, own.points["p_mw"], own.points["q_mvar"])]
        row = rows.iloc[-1]
        label = hover(browser, row["p_mw"], row["q_mvar"])
        assert label[1] == f"Cost: {row['cost']:,.2f} an hour"
        assert (
            f"A: {round(row['A.p_mw'], 3) + 0.0:g} MW, {round(row['A.q_mvar'], 3) + 0.0:g} MVAr"
            in label
        )
        assert any(line.startswith(f"{HOSTILE}: ") for line in label)
        binding = pyflex.dispatch(own.union_area.network, row["p_mw"], row["q_mvar"]).binding.iloc[
            0
        ]
        assert f"{binding['element']} {binding['name']} {binding['limit']}" in label[-1]

    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert not browser.find_elements("css selector", "img[src='x']")


def test_only_a_report_is_replaced_unasked(tmp_path):
    flow, path = pyflex.power_flow(ring()), tmp_path / "out.html"
    assert flow.report(path) == flow.report(path)
    path.write_text("my page")
    with pytest.raises(pyflex.StoreError, match="exists"):
        flow.report(path)
