"""The page's three views and its choices, in headless Chromium on a cluster of real processes."""

import asyncio
import json
import time
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest

from tests.clusters import eventually, start_all
from tests.node.web.browser import Page, chromium, drawn, resize
from tests.node.web.pages import fetch, start_with_page
from tests.outlooks import LiveFarms
from windmesh.protocol.jobs import FitRequest

pytestmark = pytest.mark.slow

VIEWS = {"reserves": "#next-up", "cluster": "#members", "model": "#up"}
ZONE = "Europe/Berlin"
SCROLLS = "e.scrollHeight > e.clientHeight || e.scrollWidth > e.clientWidth"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    farms = LiveFarms(tmp_path_factory.mktemp("views"), farms=5, deadline_seconds=1.0)
    farms.write(farms.present - 1)
    with (farms.local.folder / "farm-01" / "member.toml").open("a") as file:
        file.write('[system]\noutages = ["40@0.05"]\nfloor_mw = 30\n')
    with farms.local as local, chromium() as browser:
        dcc, whole = start_with_page(local, "dcc"), start_with_page(local, "farm-01")
        start_all(local)
        asyncio.run(local.client.fit(FitRequest()))
        for port in (dcc, whole):
            eventually(lambda port=port: fetch(port, "/api/outlook").status == 200)
        yield SimpleNamespace(farms=farms, local=local, browser=browser, dcc=dcc, whole=whole)


@pytest.fixture
def page(site):
    resize(site.browser, 1280, 800)
    opened = Page(site.browser, site.dcc)
    opened.wait_for("#next-up", "MW")
    yield opened
    assert opened.complaints() == []


def column(page, index):
    """The first number in each cell of a column of the outlook's table."""
    cells = page.each(f"#outlook-periods td:nth-child({index + 1})", "e.firstChild.textContent")
    return [float(cell.replace(",", "").replace("−", "-")) for cell in cells if cell[-1].isdigit()]


def near(rows, name):
    return [
        pytest.approx(row[name], abs=0.051) for row in rows if "past" not in row.get("flags", ())
    ]


def answer_with(page, path, body):
    """For what takes hours to come about in a cluster."""
    script = """
        const [path, body, fetchAny] = [...arguments, window.fetch];
        window.fetch = async (address, options) =>
            address.pathname == path ? new Response(body) : fetchAny(address, options);
    """
    page.browser.execute_script(script, path, json.dumps(body))


def test_each_view_has_its_own_figures_and_fits_a_laptop_and_a_phone(site, page):
    assert page.views() == ["reserves"]
    page.wait_for("#health", "All 5 farms are up now.")
    next_hour = site.farms.times[site.farms.present + 1]  # from which the actuals count as old
    eventually(lambda: "No alarm." in page.visible("#health") or time.time() > next_hour)
    assert "running" in page.visible("#outlook-periods tbody tr:first-child")
    assert page.visible("#forecast-age")[0].isdigit()
    names = page.each("dt, .tiles h2")
    assert len(set(names)) == len(names) > 15

    for size in ((1280, 800), (360, 740)):
        resize(page.browser, *size)
        for view, figure in VIEWS.items():
            page.open(view)
            eventually(lambda figure=figure: any(map(str.isdigit, page.visible(figure))))
            assert [name for name in VIEWS if page.visible(VIEWS[name])] == [view]
            eventually(page.fits)
            pictures = f"#view-{view} :is(canvas, svg)"
            eventually(lambda shown=pictures: min(page.each(shown, "e.clientWidth")) > 250)

    page.browser.back()
    eventually(lambda: len(page.names("member")) == 7)
    page.browser.refresh()
    page.wait_for("#tile-members", "7 of 7 up")


def test_no_scrollbar_covers_a_digit(page):
    room = "e.clientWidth - e.firstElementChild.offsetWidth"
    assert page.each(".outlook-body .scroll", room)[0] >= 15  # for a bar that lies over the table
    resize(page.browser, 360, 740)
    eventually(lambda: page.each(".outlook-body .scroll", SCROLLS) == [False])


def test_a_delivery_day_and_its_blocks_are_those_of_the_api(site, page):
    page.choose("zone", ZONE)
    page.choose("day", "tomorrow")
    query = f"/api/outlook?day=tomorrow&zone={ZONE}"
    day = fetch(site.dcc, query).json()
    date = datetime.fromisoformat(day["delivery_day"]["date"])
    page.wait_for("#outlook-title", f"{date.day} {date:%B}")
    assert "00:00" in page.visible("#outlook-periods tbody tr:first-child")
    assert column(page, 2) == near(day["periods"], "up_mw")
    assert page.visible("#next-up") == f"{max(p['up_mw'] for p in day['periods']):.1f} MW"

    page.choose("block", "4h")
    page.wait_for("#outlook-periods", "00:00–04:00")
    page.browser.refresh()
    page.wait_for("#outlook-periods", "00:00–04:00")
    blocks = fetch(site.dcc, f"{query}&block=4h").json()["blocks"]
    assert column(page, 2) == near(blocks, "down_mw")
    [link] = page.each("#outlook-download", "e.getAttribute('href')")
    assert len(fetch(site.dcc, f"/{link}").body.splitlines()) == 1 + len(blocks)


@pytest.mark.parametrize(
    ("choice", "reason"),
    [("day=2020-01-01", "has ended"), ("zone=Mars", "no time zone"), ("at=never", "never")],
)
def test_a_choice_with_no_outlook_gets_the_reason_and_no_figures(site, choice, reason):
    page = Page(site.browser, site.dcc, f"#reserves?{choice}")
    page.wait_for("#no-outlook", reason)
    assert not page.visible("#with-outlook")
    assert page.visible("#outlook-controls")
    assert page.complaints() == []


def test_a_whole_imbalance_shows_the_part_of_wind(site):
    page, report = Page(site.browser, site.whole), fetch(site.whole, "/api/outlook").json()
    page.wait_for("#outlook-warnings", report["rest"]["note"])
    coming = [period for period in report["periods"] if "past" not in period["flags"]]
    assert column(page, 2) == near(coming, "up_mw")
    parts = page.each("#outlook-periods td:nth-child(3) small", "+e.textContent.split(' ')[1]")
    assert parts == near(coming, "wind_up_mw") != column(page, 2)
    lowest = [period["forecast_mw"] - period["wind_up_mw"] for period in report["periods"]]
    assert drawn(page, "Less wind's part of the upward reserve") == pytest.approx(lowest)


def test_times_are_read_and_written_through_clock_changes(page):
    script = """
        const [zone, walls] = arguments;
        return import("./static/format.js").then(({clockIn}) => {
            const clock = clockIn(zone);
            return walls.map(wall => [clock.momentOf(wall), clock.wall(clock.momentOf(wall))]);
        });
    """
    nights = [datetime(2026, 3, 29), datetime(2026, 10, 25), datetime(2026, 4, 5)]
    walls = [night + timedelta(minutes=30 * i) for night in nights for i in range(10)]
    for zone in (ZONE, "UTC", "Australia/Adelaide", "America/St_Johns"):
        moments = [wall.replace(tzinfo=ZoneInfo(zone)).astimezone(UTC) for wall in walls]
        found = page.browser.execute_script(script, zone, [f"{w:%Y-%m-%dT%H:%M}" for w in walls])
        assert found == [
            [1000 * moment.timestamp(), f"{moment.astimezone(ZoneInfo(zone)):%Y-%m-%dT%H:%M}"]
            for moment in moments
        ]


def test_a_revised_total_is_drawn_with_its_first(site, page):
    assert not page.visible("#legend-first")
    report = fetch(site.dcc, "/api/outlook").json()
    for period in report["periods"][5:8]:
        period["first_forecast_mw"] = 123.0
    answer_with(page, "/page/outlook", report)
    page.choose("zone", ZONE)
    page.wait_for("#legend-first", "First forecast")
    assert drawn(page, "First forecast") == [123.0] * 3
    assert drawn(page, "Forecast")[-1] == report["periods"][-1]["forecast_mw"]


def test_a_refused_trial_is_no_failure_and_one_cause_is_one_message(site, page):
    status = fetch(site.dcc, "/api/status").json()
    status["fit"].update(trial=True, state="failed")
    status["alarms"] = []
    odd = {"code": "new", "cause": "it is odd.", "remedy": "Wait."}
    for member in status["members"]:
        member["troubles"] = [odd] if member["role"] == "farm" else []
    answer_with(page, "/api/status", status)
    page.open("cluster")
    page.wait_for("#problems", "it is odd")
    assert page.each("#problems li") == [f"{', '.join(site.local.cluster.farms)}: it is odd. Wait."]
    page.open("model")
    assert "Trial ended" in page.visible("#tile-fit")


def test_the_error_that_came_is_judged_against_the_reserve_that_was_stated(site, page):
    report = fetch(site.dcc, "/api/outlook").json()
    coming = [period for period in report["periods"] if "past" not in period["flags"]]
    errors = [-coming[0]["up_mw"] - 1, 1 - coming[1]["up_mw"], coming[2]["down_mw"] + 1]
    report["outcomes"] = [
        {"timestamp": period["timestamp"], "actual_mw": 1.0, "error_mw": error, "coverage": 1.0}
        for period, error in zip(coming, errors, strict=False)
    ]
    answer_with(page, "/page/outlook", report)
    page.click("#earlier")
    page.wait_for("#outlook-periods thead", "Error")
    assert column(page, 4) == near(report["outcomes"], "error_mw")
    verdicts = page.each("#outlook-periods td:nth-child(5)", "e.innerText.includes('ran out')")
    assert verdicts[:4] == [True, False, True, False]
    page.choose("zone", "America/Los_Angeles")
    page.wait_for("#outlook-periods thead", "Los_Angeles")
    resize(page.browser, 360, 740)
    eventually(lambda: page.each(".outlook-body .scroll", SCROLLS) == [False])


def test_a_repeated_hour_and_a_block_that_is_provisional_are_marked(site, page):
    report = fetch(site.dcc, "/api/outlook?block=4h").json()
    hours = [f"2026-10-25T0{hour}:00:00Z" for hour in range(3)]
    periods = [report["periods"][-1] | {"timestamp": hour, "flags": []} for hour in hours]
    answer_with(page, "/page/outlook", report | {"periods": periods, "blocks": [], "missing": []})
    page.choose("zone", ZONE)
    page.wait_for("#outlook-periods thead", ZONE)
    assert page.each("#outlook-periods .tag") == ["UTC+02:00", "UTC+01:00"]

    report["blocks"][2].update(complete=False, scaled=True)
    answer_with(page, "/page/outlook", report)
    page.choose("block", "4h")
    page.wait_for("#outlook-periods", "provisional")
    assert page.visible("#outlook-periods").count("provisional") == 1


def test_a_dead_farm_is_named_and_the_outlook_before_it_comes_back(site, page):
    before = fetch(site.dcc, "/api/outlook").json()
    assert not page.visible("#legend-scaled")
    dead = min(site.local.cluster.sites[1:], key=lambda farm: farm.capacity_mw).name
    site.local.processes[dead].kill()
    page.wait_for("#health", f"{dead} is down now.")
    site.farms.write(site.farms.present)
    page.wait_for("#legend-scaled", "Provisional")
    recent = fetch(site.dcc, "/api/outlook").json()["recent"]
    assert drawn(page, "Provisional actual") == [
        p["actual_mw"] for p in recent if p["coverage"] < 1
    ]
    page.wait_for("#actuals-age + .hint", f"late: {dead}")
    page.click("#health a")
    page.wait_for("#problems .bad", dead)
    eventually(lambda: page.names("down") == [dead])

    page.open("reserves")
    live = column(page, 2)
    page.browser.execute_script("location.hash = arguments[0]", f"?at={before['served_at']}")
    page.wait_for("#past", "as dcc served it")
    assert column(page, 2) == near(before["periods"], "up_mw") != live
    assert drawn(page, "Provisional actual") == [recent[-1]["actual_mw"]]  # it came afterwards
    page.choose("zone", ZONE)
    wall = (
        f"{datetime.fromisoformat(before['served_at']).astimezone(ZoneInfo(ZONE)):%Y-%m-%dT%H:%M}"
    )
    eventually(lambda: page.each("#outlook-at", "e.value") == [wall])
    page.each("#outlook-at", "(e.value = '2020-07-01T12:00', e.dispatchEvent(new Event('change')))")
    page.wait_for("#no-outlook", "2020-07-01T10:00")
    page.click("#now")
    page.wait_for("#outlook-title", "the next")
    assert not page.visible("#past")
