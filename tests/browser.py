"""The explorer as a real process, in Debian's Chromium. The benchmark drives it too."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

PATIENCE = 300_000
_MODEL = "Bokeh.documents[0].get_model_by_name"
_PIXEL = f"""([name, x, y]) => {{
  const view = Bokeh.index.find_one({_MODEL}(name))
  const box = view.canvas_view.el.getBoundingClientRect()
  return [box.x + view.frame.x_scale.compute(x), box.y + view.frame.y_scale.compute(y)]
}}"""


def chromium_path():
    return shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def explorer(*arguments, log, **settings):
    """Yields the address. The process must end cleanly on Ctrl-C."""
    command = [sys.executable, "-m", "jaxpgg", "explore", "--port", "0", "--no-browser"]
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
        if process.wait(PATIENCE / 1000) != 0:
            raise RuntimeError(log.read_text())
    finally:
        process.kill()


class Tab:
    def __init__(self, page, address):
        self.page, self.requests, self.errors = page, [], []
        page.set_default_timeout(PATIENCE)
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.goto(address)
        page.wait_for_function("() => window.Bokeh?.documents[0]?.is_idle")
        self.settle(0)

    def model(self, name, path):
        return self.page.evaluate(f"(name) => {_MODEL}(name).{path}", name)

    def frames(self):
        return self.model("drawn", "tags[0] ?? 0")

    def settle(self, before):
        self.page.wait_for_function(
            f"(before) => {_MODEL}('drawn').tags[0] > before && {_MODEL}('status').text == 'Ready'",
            arg=before,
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
            self.page.get_by_role("button", name=button).click()
        waiting.value.save_as(path := folder / waiting.value.suggested_filename)
        return path


@contextmanager
def laptop_tab(address):
    # Chromium's sandbox cannot start as root.
    flags = ["--no-sandbox"] * (os.geteuid() == 0)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium_path(), args=flags, chromium_sandbox=not flags
        )
        yield Tab(browser.new_page(viewport={"width": 1366, "height": 720}), address)
        browser.close()
