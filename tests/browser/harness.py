"""Drive real Jupyter servers in headless Chromium, on the loopback interface only."""

import io
import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import nbformat
import numpy as np
from PIL import Image

FLAGS = [
    *("--use-angle=swiftshader", "--enable-unsafe-swiftshader", "--disable-quic"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    # Only WebGL needs the emulated GPU. The rest of the page draws far faster without it.
    *("--disable-gpu-rasterization", "--disable-gpu-compositing"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
TIMEOUT = int(os.environ.get("MDWIDGETS_BROWSER_TIMEOUT", 120)) * 1000  # a first run compiles
MOLECULE, PLOT = ".mdw-canvas canvas", ".mdw-parts"


class Server:
    """A Jupyter server in `folder`, with throwaway settings. `command` follows ``python -m``."""

    def __init__(self, folder, command=("jupyterlab",), env=None):
        self.folder, self.token = Path(folder), secrets.token_hex(16)
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        self.url = f"http://127.0.0.1:{port}"
        home = self.folder / ".jupyter"
        quiet = home / "settings/@jupyterlab/apputils-extension/notification.jupyterlab-settings"
        quiet.parent.mkdir(parents=True, exist_ok=True)
        quiet.write_text(json.dumps({"fetchNews": "false", "checkForUpdates": False}))
        (home / "config/labconfig").mkdir(parents=True, exist_ok=True)
        (home / "config/labconfig/page_config.json").write_text('{"buildCheck": false}')
        places = {
            "JUPYTER_CONFIG_DIR": "config",
            "JUPYTER_DATA_DIR": "data",
            "JUPYTER_RUNTIME_DIR": "runtime",
            "JUPYTERLAB_SETTINGS_DIR": "settings",
            "JUPYTERLAB_WORKSPACES_DIR": "workspaces",
            "IPYTHONDIR": "ipython",
        }
        env = os.environ | {k: str(home / v) for k, v in places.items()} | (env or {})
        options = ["--no-browser", f"--port={port}"]
        if command[0] == "voila":
            options += ["--Voila.ip=127.0.0.1", f"--token={self.token}"]
        else:
            options += ["--ip=127.0.0.1", "--ServerApp.port_retries=0", "--expose-app-in-browser"]
            options += ["--allow-root", "--LabApp.extension_manager=readonly"]
        self.log = home / "server.log"
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [env.get("MDWIDGETS_TEST_PYTHON", sys.executable), "-m", *command, *options],
                cwd=self.folder,
                env=env | {"JUPYTER_TOKEN": self.token},
                stdout=log,
                stderr=log,
            )
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for _ in range(900):
            try:
                opener.open(f"{self.url}/api/kernels?token={self.token}", timeout=5).close()
                return
            except urllib.error.HTTPError as error:  # up, but with other routes
                error.close()
                return
            except OSError:
                if self.process.poll() is not None:
                    break
                time.sleep(0.1)
        self.stop()
        raise RuntimeError(self.log.read_text())

    def write_notebook(self, cells):
        name = f"test-{secrets.token_hex(3)}.ipynb"
        book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(c) for c in cells])
        book.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
        nbformat.write(book, self.folder / name)
        return name

    def stop(self):
        self.process.terminate()
        try:
            self.process.wait(20)
        except subprocess.TimeoutExpired:
            self.process.kill()


@contextmanager
def chromium():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=TIMEOUT)
    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    path = os.environ.get("MDWIDGETS_CHROMIUM") or next(filter(None, found), None)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS)
        try:
            yield browser.new_context(viewport={"width": 1366, "height": 768})
        finally:
            browser.close()


class Lab:
    """One page of a 1366×768 laptop. Requests to any other host are refused and recorded."""

    def __init__(self, browser, server):
        self.server, self.outside, self.page_errors, self.console_errors = server, [], [], []
        self.page = browser.new_page()
        self.page.set_default_timeout(TIMEOUT)
        self.page.add_init_script(path=Path(__file__).with_name("page.js"))
        self.page.on("pageerror", lambda error: self.page_errors.append(str(error)))
        self.page.on("console", self._log)
        self.page.on("request", self._record)

    def _log(self, message):
        if message.type == "error":
            self.console_errors.append(message.text)

    def _record(self, request):
        if not request.url.startswith((self.server.url, "data:", "blob:")):
            self.outside.append(request.url)

    def open(self, *cells):
        """Run these cells in a new notebook. Show the widget in the last, and name it ``w``."""
        name = self.notebook = self.server.write_notebook(cells)
        self.visit(f"lab/workspaces/{name[:-6]}/tree/{name}")
        self.run_all()
        return self

    def rerun(self, code):
        """Run this in place of the first cell, which is far quicker than a new page and kernel."""
        cell = "jupyterapp.shell.currentWidget.model.cells.get(0).sharedModel"
        self.page.evaluate(f"(code) => {cell}.setSource(code)", code)
        self.run_all()

    def visit(self, path):
        self.page.goto(f"{self.server.url}/{path}?token={self.server.token}")
        self.page.wait_for_function(
            """() => {
              const session = window.jupyterapp?.shell.currentWidget?.sessionContext?.session;
              const kernel = session?.kernel;
              return kernel?.connectionStatus === "connected" && kernel.status === "idle";
            }"""
        )

    def run_all(self):
        self.command("notebook:run-all-cells")
        errors = self.page.evaluate(
            """() => jupyterapp.shell.currentWidget.model.toJSON().cells
                 .flatMap((cell) => cell.outputs || []).filter((o) => o.output_type === "error")"""
        )
        assert not errors, "\n".join(errors[0]["traceback"])

    def command(self, name, **arguments):
        script = "async ([name, args]) => { await jupyterapp.commands.execute(name, args) }"
        self.page.evaluate(script, [name, arguments])

    def python(self, expression="None", run=""):
        """Run the statements `run` in the kernel, and return `expression` by way of JSON."""
        dump = (
            f"__import__('json').dumps(({expression}), default=lambda v: v.tolist()).encode().hex()"
        )
        reply = self.page.evaluate(
            """async ([code, value]) => {
              const kernel = jupyterapp.shell.currentWidget.sessionContext.session.kernel;
              const request = { code, user_expressions: { value }, store_history: false };
              return (await kernel.requestExecute(request).done).content;
            }""",
            [run, dump],
        )
        value = reply["user_expressions"]["value"] if reply["status"] == "ok" else reply
        assert value["status"] == "ok", "\n".join(value["traceback"])
        return json.loads(bytes.fromhex(value["data"]["text/plain"].strip("'")))

    def until(self, expression):
        """Wait for a Python expression to be true."""
        wait_until(lambda: self.python(f"bool({expression})"), expression)

    def quiet(self):
        """Wait until the kernel has handled all that the page sends, and the page has drawn."""
        self.page.evaluate("(timeout) => mdwQuiet(timeout)", TIMEOUT)

    def settle(self, widget="w"):
        """Wait until the widget has computed, and the browser has drawn."""
        self.page.locator(".mdw").last.scroll_into_view_if_needed()
        self.quiet()
        self.python(run=f"{widget}.wait()")
        self.quiet()

    def pixels(self, selector):
        """The last matching element as an RGB array, once it is drawn."""
        self.page.mouse.move(2, 2)
        element = self.page.locator(selector).last
        element.scroll_into_view_if_needed()
        self.quiet()
        if selector.endswith("canvas"):
            canvas = element.element_handle()
            self.page.wait_for_function("(e) => e.closest('.mdw-canvas').mdwDrawn?.()", arg=canvas)
        picture = self.page.screenshot(
            clip=element.bounding_box(), caret="initial", animations="disabled"
        )
        return np.array(Image.open(io.BytesIO(picture)).convert("RGB"), int)

    def molecule(self):
        self.page.locator(".mdw-canvas[data-frames]:not([data-frames=''])").last.wait_for()
        return self.pixels(MOLECULE)

    def tab(self, title):
        """Open a panel, by its button or from the menu."""
        self.quiet()
        bar = self.page.locator(".mdw-bar").last
        if (button := bar.locator(".mdw-tabs button", has_text=title)).count():
            button.last.click()
        else:
            bar.locator(".mdw-more select").select_option(label=title)
        self.quiet()

    def click_plot(self, x, y, part=0):
        """Click at fractions of a plot's data area, from its bottom left."""
        self.page.mouse.click(*self.on_plot(x, y, part))
        self.quiet()

    def drag_plot(self, start, end, part=0):
        self.drag(self.on_plot(*start, part), self.on_plot(*end, part))

    def drag_slider(self, name, fraction):
        """Drag the slider of the trait `name` to a fraction of its length."""
        slider = self.page.locator(f".mdw-{name}").last
        slider.scroll_into_view_if_needed()
        self.quiet()
        handle = slider.locator(".noUi-handle").first.bounding_box()
        track = slider.locator(".noUi-base").bounding_box()
        y = handle["y"] + handle["height"] / 2
        self.drag(
            (handle["x"] + handle["width"] / 2, y), (track["x"] + fraction * track["width"], y)
        )

    def choose(self, name, label):
        self.page.locator(f".mdw-{name} select").last.select_option(label=label)

    def press(self, label):
        self.page.locator(".mdw").last.get_by_role("button", name=label).click()

    def theme(self, name):
        """``"Light"`` or ``"Dark"``."""
        self.command("apputils:change-theme", theme=f"JupyterLab {name}")
        self.page.locator(f"body[data-jp-theme-name='JupyterLab {name}']").wait_for(
            state="attached"
        )
        self.page.locator("#jupyterlab-splash").wait_for(state="detached")

    def screenshot(self, name, selector=None, keep_pointer=False):
        """Keep a picture in the folder MDWIDGETS_SCREENSHOTS, if that is set."""
        if folder := os.environ.get("MDWIDGETS_SCREENSHOTS"):
            if not keep_pointer:
                self.pixels(".mdw")
            target = self.page.locator(selector).last if selector else self.page
            target.screenshot(path=Path(folder) / f"{name}.png")

    def close(self):
        self.page.evaluate(
            "async () => { await window.jupyterapp?.serviceManager.sessions.shutdownAll() }"
        )
        self.page.close()

    def on_plot(self, x, y, part=0):
        figure = self.page.locator(PLOT).last.locator(".bqplot").nth(part)
        figure.scroll_into_view_if_needed()
        self.quiet()
        area = figure.locator(".plotarea_background").bounding_box()
        return area["x"] + x * area["width"], area["y"] + (1 - y) * area["height"]

    def drag(self, start, end):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=6)
        self.page.mouse.up()
        self.quiet()


def wait_until(condition, what):
    """Poll until `condition()` is true."""
    deadline = time.monotonic() + TIMEOUT / 1000
    while not condition():
        assert time.monotonic() < deadline, f"never true: {what}"
        time.sleep(0.1)


def changed(before, after):
    """The share of pixels that differ. Another frame gives over 0.02; antialiasing under 0.01."""
    if before.shape != after.shape:
        height, width, _ = np.minimum(before.shape, after.shape)
        before, after = before[:height, :width], after[:height, :width]
    return float((np.abs(before - after).max(axis=2) > 24).mean())


def ink(pixels):
    """The share of pixels unlike the background. A molecule gives over 0.005."""
    inside = pixels[3:-3, 3:-3]
    return changed(inside, np.broadcast_to(np.median(inside, axis=(0, 1)), inside.shape))
