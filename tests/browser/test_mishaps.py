"""Reloads, second runs, dead kernels and exports: what happens to a notebook in a class."""

import os
import signal
import subprocess
import sys

import nbformat
import pytest
from playwright.sync_api import expect

import nafx_lab as nafx

CELL = "import os, nafx_lab as nafx\nstudio = nafx.widgets.Capture(seconds=600)\nstudio"


def test_training_outlives_a_reload_and_a_dead_kernel(lab, tmp_path):
    notebook = lab(CELL)
    dry = nafx.example("bass").crop(0, 4)
    for role, take in (("dry", dry), ("wet", nafx.classic.Fuzz()(dry))):
        notebook.upload(f"Upload {role}", nafx.save_audio(take, tmp_path / f"my {role}.wav"))
    notebook.area.get_by_label("Network").select_option("GRU, 32 units")
    notebook.button("Start").click()
    notebook.wait_for("studio.run and studio.run.steps")
    notebook.reload()
    expect(notebook.button("Stop")).to_be_enabled()
    notebook.wait_for(f"studio.run.steps > {notebook.value('studio.run.steps')}")
    expect(notebook.area).to_contain_text("The best so far is also in")

    os.kill(notebook.value("os.getpid()"), signal.SIGKILL)
    notebook.page.get_by_role("dialog").get_by_role("button").last.click()  # "Kernel Restarting"
    expect(notebook.area.get_by_text("run this cell again")).to_be_visible()
    (saved,) = (tmp_path / "nafx-autosave").glob("my_wet_*.nafx")
    best = nafx.load_effect(saved).info
    for role in ("dry", "wet"):
        (tmp_path / f"my {role}.wav").unlink()
    notebook.run(f"import os; os.chdir({str(tmp_path)!r})")
    notebook.command("notebook:run-all-cells")
    expect(notebook.area.get_by_label("Earlier work")).to_contain_text("my wet (GRU, 32 units)")
    notebook.button("Open it").click()
    notebook.button("Result").click()
    notebook.button("Play").click()
    notebook.wait_for_sound()
    notebook.show_tab("Check and export")
    notebook.area.get_by_label("For", exact=True).select_option("AIDA-X")
    assert nafx.load_effect(notebook.download("Export")).parameter_count > 3000
    notebook.show_tab("Training")
    notebook.button("Go on").click()
    notebook.wait_for("studio.run")
    assert notebook.value("studio.run.held_out_losses[0][1]") == pytest.approx(
        best["loss"], rel=0.01
    )

    notebook.run("first = studio")
    notebook.command("notebook:run-all-cells")
    steps = notebook.value("first.run.steps")
    notebook.button("Play").click()
    notebook.wait_for_sound()
    assert notebook.value("first.run.steps") == steps  # the replaced widget works no more


def test_an_exported_lesson_keeps_its_figures_and_players(open_page, tmp_path):
    lesson = tmp_path / "lesson.ipynb"
    cells = ["import nafx_lab as nafx", "nafx.widgets.Steering()"]
    nbformat.write(nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, cells)]), lesson)
    options = ["--to=html", "--execute", "--ExecutePreprocessor.store_widget_state=False"]
    environment = dict(os.environ)
    environment.pop("MPLBACKEND", None)
    command = [sys.executable, "-m", "nbconvert", *options, lesson.name]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True, capture_output=True)
    tab = open_page(tmp_path / "lesson.html")
    widths = tab.page.locator(".jp-OutputArea img").evaluate_all(
        "all => all.map(i => i.naturalWidth)"
    )
    assert widths and all(widths)
    expect(tab.area.get_by_alt_text("after alignment")).to_be_visible()
    players = tab.page.locator("audio")
    assert players.count() == 2
    players.nth(1).evaluate("audio => audio.play()")
    tab.page.wait_for_function("document.querySelectorAll('audio')[1].currentTime > 0.2")
