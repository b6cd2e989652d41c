# @title Set-up: installs nafx-lab on Colab, and does nothing elsewhere
import glob, importlib.metadata, importlib.util, subprocess, sys, tempfile  # noqa: E401, I001

SOURCE = ""
if "google.colab" in sys.modules and not importlib.util.find_spec("nafx_lab"):

    def pip(*words: str, pins: bytes = b"") -> bytes:
        command = [sys.executable, "-m", "pip", *words]
        if (done := subprocess.run(command, input=pins, capture_output=True)).returncode:
            raise SystemExit(f"nafx-lab was not installed:\n{(done.stdout + done.stderr).decode()}")
        return done.stdout

    source = SOURCE or input("Paste nafx-lab's git URL, or press Enter to upload a wheel: ").strip()
    source = source or next(iter(importlib.import_module("google.colab.files").upload()), "")
    source = source if source.endswith(".whl") else "git+" + source.removeprefix("git+")
    pip("wheel", "--no-deps", "--wheel-dir", folder := tempfile.mkdtemp(), source)
    (wheel,) = glob.glob(f"{folder}/*.whl")
    (package,) = importlib.metadata.distributions(path=[wheel])
    # Colab takes JupyterLab's place, and its older runtimes cannot have both.
    needs = [n for n in package.requires if not n.startswith("jupyterlab") and "extra ==" not in n]
    pip("install", "-c", "/dev/stdin", *needs, pins=pip("list", "--format=freeze"))  # no upgrades
    pip("install", "--no-deps", wheel)
