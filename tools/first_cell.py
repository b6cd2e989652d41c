# @title Set-up: installs nafx-lab on Colab, and does nothing elsewhere
import importlib.metadata
import importlib.util
import subprocess
import sys
import tempfile

SOURCE = ""
if "google.colab" in sys.modules and not importlib.util.find_spec("nafx_lab"):
    source = SOURCE or input("Paste nafx-lab's git URL, or press Enter to upload a wheel: ").strip()
    if not source:
        uploaded = importlib.import_module("google.colab.files").upload()
        source = next((name for name in uploaded if name.endswith(".whl")), "")
    if "://" in source and not source.startswith("git+") and not source.endswith(".whl"):
        source = "git+" + source
    if not (source.startswith("git+") or source.endswith(".whl")):  # never a bare name
        raise SystemExit("Give a git URL or a .whl file. Run this cell again.")
    # Hold every package at its present version, so that nothing needs a restart.
    present = {d.name: d.version for d in reversed([*importlib.metadata.distributions()])}
    with tempfile.NamedTemporaryFile("w", suffix=".txt") as pins:
        print(*(f"{n}=={v}" for n, v in present.items() if n), sep="\n", file=pins, flush=True)
        command = [sys.executable, "-m", "pip", "install", "--constraint", pins.name, source]
        done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"nafx-lab was not installed:\n{done.stdout[-1500:]}{done.stderr}")
    importlib.invalidate_caches()
    print("nafx-lab is installed.")
