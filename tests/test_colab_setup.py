"""The lessons' first cell, on a stand-in for Colab. .ci/install-check runs it with a real pip."""

import importlib.util
import runpy
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import nbformat
import pytest

ROOT = Path(__file__).parents[1]
CELL = (ROOT / "tools" / "first_cell.py").read_text()
WHEEL = "nafx_lab-1-py3-none-any.whl"
set_address = runpy.run_path(str(ROOT / "tools" / "set_address.py"))["main"]


@pytest.fixture
def copy(tmp_path):
    for folder in ("tools", "notebooks"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copy(ROOT / "README.md", tmp_path)
    return tmp_path


def contents(root):
    lessons = [nbformat.read(path, 4) for path in sorted(root.glob("notebooks/*.ipynb"))]
    first = [next(c for c in lesson.cells if c.cell_type == "code").source for lesson in lessons]
    return (root / "README.md").read_text(), first


@pytest.fixture
def installs(monkeypatch):
    """The words and the input of each call of a stand-in for pip."""
    calls = []
    needs = ["numpy>=1.26", "jupyterlab>=4", "av>=12", "ruff; extra == 'dev'"]

    def run(command, input, **_):
        calls.append((command[3:], input.decode().split()))
        if command[3] == "wheel":
            with zipfile.ZipFile(Path(command[-2], WHEEL), "w") as wheel:
                lines = "".join(f"Requires-Dist: {need}\n" for need in needs)
                wheel.writestr("nafx_lab-1.dist-info/METADATA", f"Name: nafx-lab\n{lines}")
        return SimpleNamespace(returncode=0, stdout=b"numpy==2.1.3\n" * (command[3] == "list"))

    monkeypatch.setattr(subprocess, "run", run)
    return calls


@pytest.fixture
def colab(monkeypatch):
    upload = SimpleNamespace(upload=lambda: {WHEEL: b""})
    monkeypatch.setitem(sys.modules, "google.colab", SimpleNamespace())
    monkeypatch.setitem(sys.modules, "google.colab.files", upload)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)


def test_the_readme_and_lessons_follow_the_kept_address(copy):
    set_address(copy, [])
    assert contents(copy) == contents(ROOT), "run python tools/set_address.py"


def test_one_command_writes_badges_and_first_cells(copy, installs, colab):
    set_address(copy, ["https://github.com/OWNER/REPO.git", "--branch", "v1"])
    readme, cells = contents(copy)
    assert "/github/OWNER/REPO/blob/v1/notebooks/00_start_here.ipynb" in readme
    assert "/v2/gh/OWNER/REPO/v1?urlpath=lab/tree/notebooks/00_start_here.ipynb" in readme
    (cell,) = set(cells)
    exec(cell, {})
    assert installs[0][0][-1] == "git+https://github.com/OWNER/REPO@v1"
    set_address(copy, [""])
    assert "OWNER" not in str(contents(copy))
    with pytest.raises(SystemExit):
        set_address(copy, ["nafx-lab"])


@pytest.mark.parametrize(
    ("typed", "source"),
    [(" file:///repo ", "git+file:///repo"), ("", WHEEL)],
)
def test_without_an_address_it_takes_a_url_or_a_wheel(typed, source, installs, colab):
    exec(CELL, {"input": lambda _: typed})
    (build, _), _, needs, (itself, _) = installs
    assert build[-1] == source
    assert needs == (["install", "-c", "/dev/stdin", "numpy>=1.26", "av>=12"], ["numpy==2.1.3"])
    assert itself == ["install", "--no-deps", str(Path(build[-2], WHEEL))]


@pytest.mark.slow
def test_a_real_pip_refuses_a_bare_name(colab, monkeypatch):
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    with pytest.raises(SystemExit, match=r"(?s)not installed.*Invalid requirement: 'git\+nafx-lab"):
        exec(CELL, {"input": lambda _: "nafx-lab"})


def test_it_does_nothing_elsewhere_or_a_second_time(installs, monkeypatch, capsys):
    exec(CELL, {})
    monkeypatch.setitem(sys.modules, "google.colab", SimpleNamespace())
    exec(CELL, {})
    assert not installs
    assert capsys.readouterr().out == ""
