"""Reloads, second runs, dead kernels and exports: what happens to a notebook in a class."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

import nafx_lab as nafx

STEERING = """
import os
import nafx_lab as nafx
pair = [nafx.example(name).crop(0, 4) for name in ("drums", "drums_compressor")]
steering = nafx.widgets.Steering(*pair, seconds=600)
steering
"""


def test_training_outlives_a_reload_and_a_dead_kernel(lab):
    notebook = lab(STEERING)
    notebook.command("docmanager:save")
    notebook.button("Start").click()
    notebook.wait_for("steering.run and steering.run.steps")
    notebook.page.reload()
    expect(notebook.button("Stop")).to_be_enabled()
    notebook.wait_for(f"steering.run.steps > {notebook.value('steering.run.steps')}")

    notebook.run("first = steering")
    notebook.command("notebook:run-all-cells")
    steps = notebook.value("first.run.steps")
    notebook.button("Start").click()
    expect(notebook.area).to_contain_text("The best so far is also in")
    assert notebook.value("first.run.steps") == steps  # the replaced widget works no more

    saved = re.search(r"is also in (.+\.nafx)", notebook.area.inner_text())[1]
    os.kill(notebook.value("os.getpid()"), signal.SIGKILL)
    notebook.page.get_by_role("dialog").get_by_role("button").last.click()  # "Kernel Restarting"
    best = nafx.load_effect(notebook.directory / saved).info["loss"]
    notebook.wait_for_kernel()
    notebook.command("notebook:run-all-cells")
    path_field = notebook.area.get_by_label("Start from a saved effect: type a path")
    path_field.fill(saved)
    path_field.press("Enter")
    expect(notebook.button("Start afresh instead")).to_be_visible()
    notebook.button("Start").click()
    notebook.wait_for("steering.run")
    assert notebook.value("steering.run.held_out_losses[0][1]") == pytest.approx(best, rel=1e-3)


def test_an_exported_lesson_keeps_its_figures_and_players(open_page, tmp_path):
    lesson = Path(__file__).parents[2] / "notebooks" / "00_start_here.ipynb"
    (tmp_path / lesson.name).write_bytes(lesson.read_bytes())
    options = ["--to=html", "--execute", "--ExecutePreprocessor.store_widget_state=False"]
    environment = {**os.environ, "NAFX_LAB_MAX_SECONDS": "1"}
    environment.pop("MPLBACKEND", None)
    command = [sys.executable, "-m", "nbconvert", *options, lesson.name]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True, capture_output=True)
    tab = open_page(tmp_path / "00_start_here.html")
    widths = tab.page.locator(".jp-OutputArea img").evaluate_all(
        "all => all.map(i => i.naturalWidth)"
    )
    assert len(widths) >= 2 and all(widths)
    expect(tab.area.get_by_alt_text("after alignment")).to_be_visible()
    players = tab.page.locator("audio")
    assert players.count() >= 4
    players.nth(1).evaluate("audio => audio.play()")
    tab.page.wait_for_function("document.querySelectorAll('audio')[1].currentTime > 0.2")
