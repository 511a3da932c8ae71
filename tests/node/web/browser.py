"""Headless Chromium from the system, which downloads nothing and can reach only loopback."""

import os
import shutil
from contextlib import contextmanager

import pytest

from tests.clusters import eventually

_FLAGS = [
    "--headless=new",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
# On a busy machine, a server that is well may take longer than the page waits.
_PATIENCE = "AbortSignal.timeout = AbortSignal.timeout.bind(AbortSignal, 60000)"


@contextmanager
def chromium():
    binary = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("needs chromium and chromedriver (Debian: chromium, chromium-driver)")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    # Chromium has no sandbox for root, which is who runs tests in a container.
    for flag in [*_FLAGS, *(["--no-sandbox"] if os.geteuid() == 0 else [])]:
        options.add_argument(flag)
    # Given the driver's path, Selenium doesn't run its manager, which downloads and reports usage.
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        browser.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": _PATIENCE})
        resize(browser, 1280, 900)
        yield browser


def resize(browser, width, height, scale=1):
    metrics = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)


class Page:
    """Each look is one script, because the page may replace an element between two calls."""

    def __init__(self, browser, port, address=""):
        self.browser = browser
        browser.get("about:blank")
        browser.get_log("browser")
        browser.get(f"http://127.0.0.1:{port}/{address}")
        self.wait_for("#connection", "Live")

    def each(self, selector, expression="e.textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map(e => {expression})"
        return self.browser.execute_script(script, selector)

    def visible(self, selector):
        return "".join(self.each(selector, "e.checkVisibility() ? e.innerText : ''"))

    def wait_for(self, selector, words):
        eventually(lambda: words in self.visible(selector))

    def complaints(self):
        """Scripts' errors and breaches of the content security policy, among others."""
        logged = (entry["message"] for entry in self.browser.get_log("browser"))
        # Containers that start or stop on this machine cause these.
        return [message for message in logged if "ERR_NETWORK_CHANGED" not in message]

    def names(self, state):
        return self.each(f"#graph .{state}", "e.dataset.name")

    def enter(self, forecast):
        self.wait_for("#with-model", "Total forecast")
        field = self.browser.find_element("id", "forecast")
        field.clear()
        field.send_keys(forecast)

    def click(self, selector):
        self.browser.find_element("css selector", selector).click()

    def open(self, view):
        self.click(f'nav [data-view="{view}"]')
        eventually(lambda: self.views() == [view])

    def views(self):
        return self.each(".view:not([hidden])", "e.id.replace('view-', '')")

    def choose(self, menu, value):
        self.click(f'#outlook-{menu} option[value="{value}"]')

    def fits(self):
        """Nothing makes the page scroll sideways."""
        return self.each("html", "e.scrollWidth == e.clientWidth") == [True]


def drawn(page, label):
    """The value of each period in one line of the outlook's chart."""
    found = f"Chart.getChart(e).data.datasets.find(line => line.label == {label!r})"
    return page.each("#outlook-chart", f"{found}.data.filter(p => p.start).map(p => p.y)")[0]
