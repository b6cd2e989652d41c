"""Imports run one way between rooms, and the package itself imports nothing heavy."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import nafx_lab

PACKAGE = Path(nafx_lab.__file__).parent
FLOORS = [
    {"errors"},
    {"files"},
    {"web", "tables"},
    {"audio"},
    {"measure", "engine", "hardware"},
    {"models"},
    {"effects"},
    {"explore"},
    {"training"},
    {"plots", "formats"},
    {"widgets"},
    {"launcher"},
]
FLOOR_OF = {room: floor for floor, rooms in enumerate(FLOORS) for room in rooms}
ONLY_FOR = {
    "ipywidgets": {"widgets"},
    "anywidget": {"widgets"},
    "matplotlib": {"widgets", "plots"},
}


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_a_room_imports_only_from_lower_floors():
    faults = []
    for path in sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}):
        room = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for module in imported_modules(path):
            top, other = [*module.split("."), None][:2]
            upwards = (
                top == "nafx_lab" and other != room and FLOOR_OF.get(other, 99) >= FLOOR_OF[room]
            )
            if upwards or room not in ONLY_FOR.get(top, {room}):
                faults.append(f"{path.relative_to(PACKAGE)} imports {module}")
    assert not faults


def test_playing_an_example_needs_none_of_the_heavy_libraries():
    code = "import sys, nafx_lab; nafx_lab.example('guitar')._repr_html_(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"torch", "numba", "matplotlib", "ipywidgets"} & set(loaded)


@pytest.mark.parametrize("name", nafx_lab.__all__)
def test_every_public_name_loads_and_has_a_docstring(name):
    assert getattr(nafx_lab, name).__doc__
