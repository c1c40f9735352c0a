"""The explorer as a real process, in Debian's Chromium. The benchmark drives it too."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

PATIENCE = 300_000
COMMAND_LINE = ("-m", "jaxpgg", "explore", "--port", "0", "--no-browser")
_MODEL = "Bokeh.documents[0].get_model_by_name"
# A figure that has been replaced lingers in the document, but has no view.
_VIEW = "((name) => [...Bokeh.index.all_views()].find((view) => view.model.name == name))"
_PIXEL = f"""([name, x, y]) => {{
  const view = {_VIEW}(name)
  const box = view.canvas_view.el.getBoundingClientRect()
  return [box.x + view.frame.x_scale.compute(x), box.y + view.frame.y_scale.compute(y)]
}}"""


def chromium_path():
    return shutil.which("chromium") or shutil.which("chromium-browser")


needs_browser = pytest.mark.skipif(
    not chromium_path() and not os.environ.get("JAXPGG_REQUIRE_BROWSER"), reason="needs Chromium"
)


@contextmanager
def explorer(*arguments, log, program=COMMAND_LINE, **settings):
    """Yields the address. The process must end cleanly on Ctrl-C, with no traceback before."""
    command = [sys.executable, *program]
    with open(log, "w") as errors:
        process = subprocess.Popen([*command, *map(str, arguments)], stderr=errors, **settings)
    try:
        while not (found := re.search(r"http://\S+", log.read_text())):
            try:
                process.wait(0.1)
            except subprocess.TimeoutExpired:
                continue
            raise RuntimeError(log.read_text())
        yield found[0]
        process.send_signal(signal.SIGINT)
        if process.wait(PATIENCE / 1000) != 0 or "Traceback" in log.read_text():
            raise RuntimeError(log.read_text())
    finally:
        process.kill()


class Tab:
    def __init__(self, page, address, warm):
        self._settled = ["Ready"] + ["Warming up…"] * (not warm)
        self.page, self.requests, self.errors = page, [], []
        page.set_default_timeout(PATIENCE)
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("console", lambda said: said.type == "error" and self.errors.append(said.text))
        self.open(address)

    def open(self, address):
        self.page.goto(address)
        self.page.wait_for_function("() => window.Bokeh?.documents[0]?.is_idle")
        self.settle(0)

    def size(self):
        return self.page.evaluate(
            "[document.documentElement.scrollWidth, document.documentElement.scrollHeight]"
        )

    def spans(self):
        return [self.model("map", f"{xy}_range.{end}") for xy in "xy" for end in ("start", "end")]

    def record(self, name, attribute, expression):
        """From now on, `recorded` gains the expression's value whenever the attribute changes."""
        self.page.evaluate(
            f"""() => {{
              const model = (name) => {_MODEL}(name)
              window.recorded ??= []
              const {{ change }} = model("{name}").properties.{attribute}
              change.connect(() => recorded.push({expression}))
            }}"""
        )

    def recorded(self):
        return self.page.evaluate("recorded")

    def wait_for_text(self, name, words):
        self.page.locator(f".{name}").get_by_text(words).wait_for()

    def press(self, button):
        self.page.get_by_role("button", name=button, exact=True).click()

    def use_tool(self, icon):
        with self.changing():
            self.page.locator(f".bk-tool-icon-{icon}").click()

    def model(self, name, path):
        found = f"({_VIEW}(name)?.model ?? {_MODEL}(name))"
        return self.page.evaluate(f"(name) => {found}.{path}", name)

    def frames(self):
        return self.model("drawn", "tags[0] ?? 0")

    def settle(self, before):
        self.page.wait_for_function(
            f"""([before, settled]) => {_MODEL}('drawn').tags[0] > before
              && settled.includes({_MODEL}('status').text)""",
            arg=[before, self._settled],
        )

    @contextmanager
    def changing(self):
        before = self.frames()
        yield
        self.settle(before)

    def text(self, name):
        return self.page.locator(f".{name} .bk-clearfix").inner_text()

    def box(self, name):
        return self.page.locator(f".box-{name} input")

    def type(self, name, text):
        self.box(name).fill(str(text))
        self.box(name).press("Enter")

    def set(self, **values):
        for name, value in values.items():
            if float(self.box(name).input_value()) != value:
                with self.changing():
                    self.type(name, value)

    def choose(self, menu, words):
        with self.changing():
            self.page.locator(f".{menu} select").select_option(label=words)

    def pixel(self, plot, x, y):
        return self.page.evaluate(_PIXEL, [plot, x, y])

    def click(self, plot, x, y):
        with self.changing():
            self.page.mouse.click(*self.pixel(plot, x, y))

    def download(self, button, folder):
        with self.page.expect_download() as waiting:
            self.press(button)
        waiting.value.save_as(path := folder / waiting.value.suggested_filename)
        return path


@contextmanager
def launched():
    """One window, whose tabs share the browser's cache of Bokeh's scripts."""
    # Chromium's sandbox cannot start as root.
    flags = ["--no-sandbox"] * (os.geteuid() == 0)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(
            executable_path=chromium_path(), args=flags, chromium_sandbox=not flags
        ) as chromium,
    ):
        yield chromium.new_context(viewport={"width": 1280, "height": 600})


@contextmanager
def laptop_tab(chromium, address, warm=True):
    """Any error in the page fails whoever uses it. With `warm`, it waits for the warming up."""
    with chromium.new_page() as page:
        yield (tab := Tab(page, address, warm))
    if tab.errors:
        raise RuntimeError(f"The page had errors: {tab.errors}")
