"""One JupyterLab, one kernel and one Chromium for all browser tests. Nothing leaves this machine.

``lab("cell", "cell")`` puts these cells in the notebook, in place of the last ones, and runs them.
Starting a page and a kernel takes ten seconds, so they are kept, and only cleaned between tests.
"""

import ast
import base64
import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import nbformat
import numpy as np
import pytest
from jupyter_client import BlockingKernelClient
from playwright.sync_api import expect, sync_playwright

TIMEOUT_S = int(os.environ.get("NAFX_LAB_TEST_TIMEOUT", 120))
CHROMIUM_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--use-fake-device-for-media-stream",
    "--use-fake-ui-for-media-stream",
    "--mute-audio",
]
LAB_SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "apputils-extension/themes": {"adaptive-theme": True},
    "notebook-extension/tracker": {"windowingMode": "none"},
    "docmanager-extension/plugin": {"autosave": False},
}
LAPTOP = {"width": 1366, "height": 768}
SET_CELLS = """async (sources) => {
  const { content, model } = jupyterapp.shell.currentWidget;
  const old = model.cells.length;
  model.sharedModel.insertCells(old, sources.map((source) => ({ cell_type: "code", source })));
  model.sharedModel.deleteCellRange(0, old);
  content.activeCellIndex = 0;
}"""
CELLS = """() => jupyterapp.shell.currentWidget.content.widgets
    .map(({ model }) => [model.id, model.type, model.sharedModel.getSource()])"""
CLEAN_KERNEL = """
__import__("ipywidgets").Widget.close_all()
__import__("os").chdir({folder!r})
get_ipython().reset(new_session=False)
"""
MICROPHONE_HZ = 440  # the fake microphone hears a sine of this frequency, with a peak of 0.25


def wait_until(condition, what, pause=time.sleep):
    deadline = time.monotonic() + TIMEOUT_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"Timed out waiting for {what}"
        pause(0.05)
    return result


class Tab:
    """A page, and what a user does and hears there."""

    def __init__(self, browser, folder, dark=False, init_script=""):
        self.folder = folder
        self.context = browser.new_context(
            viewport=LAPTOP, color_scheme="dark" if dark else "light"
        )
        self.context.set_default_timeout(TIMEOUT_S * 1000)
        self.context.add_init_script(Path(__file__).with_name("tap.js").read_text() + init_script)
        self.page = self.context.new_page()
        self.errors = []  # exceptions that our scripts did not catch
        self.page.on("pageerror", self._note_error)
        self.area = self.page.locator("body")

    def _note_error(self, error):
        # ipywidgets 7 calls MathJax 2 for its labels, and a lesson's equations load MathJax 3.
        if "'Queue'" in error.message and "/jupyterlab-manager/" in (error.stack or ""):
            return
        if "/static/lab/" not in (error.stack or "") or "blob:" in error.stack:
            self.errors.append(error.stack or error.message)

    def button(self, label):
        return self.area.get_by_role("button", name=label, exact=True)

    def show_tab(self, name):
        """Open a tab or a step of a widget."""
        self.area.get_by_role("tab", name=name).click()

    def upload(self, label, path):
        """Choose a file, and wait until Python has dealt with it."""
        with self.page.expect_file_chooser() as chooser:
            self.button(label).click()
        chooser.value.set_files(path)
        expect(self.button(label)).to_be_enabled()

    def download(self, label):
        with self.page.expect_download() as download:
            self.button(label).click()
        path = self.folder / "downloads" / download.value.suggested_filename
        download.value.save_as(path)
        return path

    def wait_for_sound(self):
        since = self.page.evaluate("performance.now()")
        self.page.wait_for_function("since => speakerTap.heardAt > since", arg=since, polling=50)

    def wait_for_silence(self):
        """Wait until no player holds the speakers."""
        closed = "speakerTap.contexts.every(context => context.state === 'closed')"
        self.page.wait_for_function(closed, polling=50)

    @property
    def sample_rate(self):
        return self.page.evaluate("speakerTap.sampleRate")

    @contextmanager
    def listening(self, seconds=0.3):
        """Yields a list that ends up holding the (2, frames) heard in the block and after it."""
        self.page.evaluate("speakerTap.batches = []")
        heard = []
        yield heard
        start = self.page.evaluate("speakerTap.batches.length")
        self.page.wait_for_function(
            """([start, seconds]) => speakerTap.sampleRate
                && (speakerTap.batches.length - start) * 2048 >= seconds * speakerTap.sampleRate""",
            arg=[start, seconds],
            polling=50,
        )
        samples = np.frombuffer(base64.b64decode(self.page.evaluate("speakerTap.take()")), "<f4")
        heard.append(samples.reshape(-1, 2, 2048).transpose(1, 0, 2).reshape(2, -1))

    def sound(self, seconds=0.5, channel=0):
        """The next samples that reach the left speaker, or both if ``channel`` is None."""
        with self.listening(seconds) as heard:
            pass
        return heard[0] if channel is None else heard[0][channel]

    def wait_to_hear(self, is_right, seconds=0.1, channel=0):
        """Listen until a stretch of sound passes this test, and return it."""

        def listen():
            sound = self.sound(seconds, channel)
            assert is_right(sound), f"Still hearing a peak of {np.abs(sound).max()}"
            return sound

        return self.succeeds(listen)

    def succeeds(self, attempt):
        """Repeat a check of unbroken sound until it holds. A busy machine can break any one try."""
        deadline = time.monotonic() + TIMEOUT_S
        while True:
            try:
                return attempt()
            except AssertionError:
                if time.monotonic() > deadline:
                    raise

    def screenshot(self, path):
        """A picture of the first widget."""
        self.page.locator(".nafx-panel, .nafx").first.screenshot(path=path)


class Notebook(Tab):
    """A notebook in JupyterLab, with a side door to its kernel."""

    def open(self, server):
        self.server = server
        notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell("")])
        notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
        nbformat.write(notebook, server["root"] / "test.ipynb")
        request = {"path": "test.ipynb", "name": "test.ipynb", "type": "notebook"}
        self.session = self._api("post", "sessions", data=request).json()
        self.client = BlockingKernelClient()
        self.client.load_connection_file(
            str(server["runtime"] / f"kernel-{self.session['kernel']['id']}.json")
        )
        self.client.start_channels(iopub=False, stdin=False, hb=False, control=False)
        self.page.goto(f"{server['url']}/doc/tree/test.ipynb?token={server['token']}")
        self.area = self.page.locator(".jp-Notebook")
        self.wait_for_kernel()

    def run_cells(self, *cells):
        self.page.evaluate(SET_CELLS, cells)
        self.command("notebook:run-all-cells")
        failures = self.page.locator("[data-mime-type$='stderr']:has-text('Traceback')")
        assert not failures.all_inner_texts()

    def cells(self):
        return self.page.evaluate(CELLS)

    def clean(self, folder):
        """Forget the last test's widgets and names, and undo what it did to the page."""
        self.wait_for_kernel()
        self.page.evaluate(SET_CELLS, [""])
        self.wait_for_silence()
        self.page.evaluate("speakerTap.reset()")
        self.folder, self.errors = folder, []
        self.run(CLEAN_KERNEL.format(folder=str(folder)))

    def reload(self):
        self.command("docmanager:save")
        self.page.reload()
        self.wait_for_kernel()

    def wait_for_kernel(self):
        self.page.wait_for_function(
            """() => window.jupyterapp?.shell.currentWidget?.sessionContext?.session
                ?.kernel?.status.match(/idle|busy/)""",
            polling=100,
        )

    def command(self, name):
        """Run one of JupyterLab's own commands."""
        self.page.evaluate("name => jupyterapp.commands.execute(name).then(() => {})", name)

    def run(self, code, expression="None"):
        """Run code in the kernel, and return the value of an expression after it."""
        wrapped = f"__import__('json').dumps({expression}, default=lambda value: value.tolist())"
        reply = self.client.execute(
            code, silent=True, user_expressions={"value": wrapped}, reply=True, timeout=TIMEOUT_S
        )["content"]
        result = reply["user_expressions"]["value"] if reply["status"] == "ok" else reply
        assert result["status"] == "ok", f"{result.get('ename')}: {result.get('evalue')}"
        return json.loads(ast.literal_eval(result["data"]["text/plain"]))

    def value(self, expression):
        return self.run("", expression)

    def wait_for(self, expression):
        return wait_until(
            lambda: self.value(f"bool({expression})"),
            expression,
            lambda seconds: self.page.wait_for_timeout(1000 * seconds),
        )

    def close(self):
        self.client.stop_channels()
        self.page.close()
        self._api("delete", f"sessions/{self.session['id']}")

    def _api(self, method, path, **options):
        headers = {"Authorization": f"token {self.server['token']}"}
        url = f"{self.server['url']}/api/{path}"
        return self.context.request.fetch(url, method=method, headers=headers, **options)


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    import soundfile

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("Chromium is not on the PATH")
    microphone = tmp_path_factory.mktemp("microphone") / "sine.wav"
    sine = 0.25 * np.sin(2 * np.pi * MICROPHONE_HZ * np.arange(10 * 48_000) / 48_000)
    soundfile.write(microphone, sine, 48_000)
    expect.set_options(timeout=TIMEOUT_S * 1000)
    with sync_playwright() as playwright:
        flags = [*CHROMIUM_FLAGS, f"--use-file-for-fake-audio-capture={microphone}"]
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)
        yield browser
        browser.close()


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    home = tmp_path_factory.mktemp("jupyter")
    root, runtime, token = home / "root", home / "runtime", secrets.token_hex(16)
    root.mkdir()
    for plugin, settings in LAB_SETTINGS.items():
        path = home / "settings" / "@jupyterlab" / f"{plugin}.jupyterlab-settings"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(settings))
    environment = {
        **os.environ,
        "JUPYTER_CONFIG_DIR": str(home / "config"),
        "JUPYTER_DATA_DIR": str(home / "data"),
        "JUPYTER_RUNTIME_DIR": str(runtime),
        "JUPYTERLAB_SETTINGS_DIR": str(home / "settings"),
        "JUPYTERLAB_WORKSPACES_DIR": str(home / "workspaces"),
        "IPYTHONDIR": str(home / "ipython"),
    }
    for name in ("MPLBACKEND", "NAFX_LAB_MAX_SECONDS", "NAFX_LAB_AUTOSAVE"):  # as a user has it
        environment.pop(name, None)
    options = [
        "--no-browser",
        "--allow-root",
        "--expose-app-in-browser",
        "--ip=127.0.0.1",
        "--port=0",
        f"--IdentityProvider.token={token}",
        f"--ServerApp.root_dir={root}",
        "--LabApp.extension_manager=readonly",
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    with (home / "server.log").open("w") as log:
        command = [sys.executable, "-m", "jupyterlab", *options]
        process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)

    def port():
        assert process.poll() is None, (home / "server.log").read_text()
        for path in runtime.glob("jpserver-*.json"):
            return path.read_text().endswith("}") and json.loads(path.read_text())["port"]

    try:
        url = f"http://127.0.0.1:{wait_until(port, 'JupyterLab')}"
        yield {"url": url, "token": token, "root": root, "runtime": runtime}
    finally:
        process.terminate()
        process.wait(TIMEOUT_S)


@pytest.fixture(scope="session")
def notebook(browser, server):
    notebook = Notebook(browser, server["root"])
    notebook.open(server)
    yield notebook
    notebook.close()
    notebook.context.close()


@pytest.fixture
def lab(notebook, tmp_path):
    """``init_script`` may replace any of the browser's functions that tap.js puts back."""

    def run(*cells, init_script=""):
        notebook.page.evaluate(f"() => {{ {init_script} }}")
        notebook.run_cells(*cells)
        return notebook

    notebook.clean(tmp_path)
    yield run
    errors = notebook.errors
    notebook.page.evaluate(SET_CELLS, [""])  # Its sound and its work would slow the next test.
    assert not errors


@pytest.fixture
def open_page(browser, tmp_path):
    """Opens a file from disk, with the network off."""
    opened = []

    def open_file(path, dark=False, init_script=""):
        opened.append(Tab(browser, tmp_path, dark, init_script))
        opened[-1].context.set_offline(True)
        opened[-1].page.goto(Path(path).as_uri())
        return opened[-1]

    yield open_file
    for tab in opened:
        tab.context.close()
    assert not [error for tab in opened for error in tab.errors]
