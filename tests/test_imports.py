"""Imports run one way between rooms, and the package itself imports nothing heavy."""

import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import pytest

import nafx_lab

PACKAGE = Path(nafx_lab.__file__).parent
PAGE = (PACKAGE.parent / "docs" / "architecture.md").read_text()


def first_cells(heading):
    """For each row of the table under a heading of the page, the names in its first cell."""
    section = PAGE.split(f"## {heading}\n")[1].split("\n## ")[0]
    cells = (line.split("|")[1] for line in section.splitlines() if line.startswith("|"))
    return [names for cell in cells if (names := re.findall(r"`(\w+)(?:/|\.py)`", cell))]


FLOOR_OF = {room: n for n, rooms in enumerate(reversed(first_cells("Rooms"))) for room in rooms}
ONLY_FOR = {
    "ipywidgets": {"widgets"},
    "anywidget": {"widgets"},
    "matplotlib": {"widgets", "plots"},
}


def imported_modules(path):
    """Imports for types alone count too, and so do those inside functions."""
    package = path.relative_to(PACKAGE.parent).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = package[: len(package) + 1 - node.level] if node.level else ()
            module = ".".join(filter(None, [*above, node.module]))
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_the_page_lists_every_room_and_every_twin():
    rooms = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {room.removesuffix(".py") for room in rooms} - {"__init__"} == set(FLOOR_OF)
    twins = {name for names in first_cells("Tuned paths and their plain twins") for name in names}
    assert twins == {path.stem for path in (PACKAGE / "fast").glob("[!_]*.py")}


def test_every_file_that_the_page_names_is_there():
    for name in re.findall(r"`([\w/]+(?:\.py|/))`", PAGE):
        folders = (PACKAGE, PACKAGE.parent / "tests", PACKAGE.parent / "tools")
        assert (PACKAGE.parent / name).exists() or any(any(f.rglob(name)) for f in folders), name


def test_models_holds_networks_only():
    for path in (PACKAGE / "models").glob("[!_]*.py"):
        assert "def forward(" in path.read_text(), path.name


def test_no_c_files_need_each_other_in_a_circle():
    """One needs another if it includes it, or uses a function or a table that the other defines."""
    for folder in {path.parent for path in PACKAGE.rglob("*.c")}:
        texts = {path.name: path.read_text() for path in folder.glob("*.[ch]")}
        texts = {name: re.sub(r"//.*|/\*[\s\S]*?\*/", "", text) for name, text in texts.items()}
        defines = (
            r"^(?!static|typedef|struct \w+ \{)\w[\w *]*?(\w+)(?:\([^;{]*\) \{|(?:\[\w*\])? =)"
        )
        homes = {
            symbol: name
            for name, text in texts.items()
            for symbol in re.findall(defines, text, re.MULTILINE)
            if name.endswith(".c")
        }
        graph = {}
        for name, text in texts.items():
            used = re.findall(r"(?<![.>\w])\w+", text) if name.endswith(".c") else []
            included = re.findall(r'#include "(.+)"', text)
            graph[name] = {*included, *(homes[word] for word in used if word in homes)} - {name}
        assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(texts)


@pytest.mark.slow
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


@pytest.mark.slow
def test_no_files_import_each_other_in_a_circle():
    names = {
        path: path.relative_to(PACKAGE.parent).with_suffix("") for path in PACKAGE.rglob("*.py")
    }
    paths = {".".join(name.parts).removesuffix(".__init__"): path for path, name in names.items()}
    graph = {
        module: {n if n in paths else n.rpartition(".")[0] for n in imported_modules(path)}
        for module, path in paths.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > len(paths)


def test_playing_an_example_needs_none_of_the_heavy_libraries():
    code = "import sys, nafx_lab; nafx_lab.example('guitar')._repr_html_(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"torch", "numba", "matplotlib", "ipywidgets"} & set(loaded)


def public_names():
    for name in nafx_lab.__all__:
        value = getattr(nafx_lab, name)
        if isinstance(value, ModuleType):
            yield from ((inner, getattr(value, inner)) for inner in value.__all__)
        else:
            yield name, value


def test_every_public_name_is_in_the_manual_and_has_an_example():
    page = (PACKAGE.parent / "docs" / "api.md").read_text()
    assert [name for name, _ in public_names() if f"`{name}`" not in page] == []
    assert [name for name, value in public_names() if ">>>" not in (value.__doc__ or "")] == []
