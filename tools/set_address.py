"""Write the project's public address into the README's badges and every lesson's first cell.

    python tools/set_address.py https://github.com/OWNER/REPO [--branch main]

The address is kept in tools/address.json. With no argument, that one is written again.
"""

import argparse
import json
import re
from pathlib import Path

import nbformat

FIRST_LESSON = "notebooks/00_start_here.ipynb"
GITHUB = re.compile(r"https://github\.com/([\w.-]+/[\w.-]+?)(?:\.git)?/?")
BADGES = re.compile(r"(?<=<!-- badges -->\n).*?(?=<!-- /badges -->)", re.DOTALL)


def first_cell(root: Path, repository: str, branch: str) -> str:
    source = f"git+https://github.com/{repository}@{branch}" if repository else ""
    template = (root / "tools" / "first_cell.py").read_text(encoding="utf-8")
    return template.replace('SOURCE = ""', f'SOURCE = "{source}"', 1).strip()


def badges(repository: str, branch: str) -> str:
    if not repository:
        return ""
    colab, binder = "https://colab.research.google.com", "https://mybinder.org"
    return (
        f"[![Open in Colab]({colab}/assets/colab-badge.svg)]"
        f"({colab}/github/{repository}/blob/{branch}/{FIRST_LESSON})\n"
        f"[![Open in Binder]({binder}/badge_logo.svg)]"
        f"({binder}/v2/gh/{repository}/{branch}?urlpath=lab/tree/{FIRST_LESSON})\n"
    )


def write(root: Path, repository: str, branch: str) -> None:
    address = json.dumps({"repository": repository, "branch": branch}, indent=1)
    (root / "tools" / "address.json").write_text(address + "\n", encoding="utf-8")
    readme = root / "README.md"
    text = BADGES.sub(badges(repository, branch), readme.read_text(encoding="utf-8"))
    readme.write_text(text, encoding="utf-8")
    for path in sorted((root / "notebooks").glob("*.ipynb")):
        lesson = nbformat.read(path, 4)
        title, *cells = (cell for cell in lesson.cells if cell.id != "setup")
        folded = {"cellView": "form", "jupyter": {"source_hidden": True}, "tags": ["setup"]}
        source = first_cell(root, repository, branch)
        setup = nbformat.v4.new_code_cell(source, id="setup", metadata=folded)
        lesson.cells = [title, setup, *cells]
        nbformat.write(lesson, path)


def main(root: Path, arguments: list[str] | None = None) -> None:
    kept = json.loads((root / "tools" / "address.json").read_text(encoding="utf-8"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("address", nargs="?", help='of the GitHub repository; "" removes it')
    parser.add_argument("--branch", default=kept["branch"], help="a branch or a tag")
    options = parser.parse_args(arguments)
    repository = kept["repository"] if options.address is None else ""
    if options.address:
        if not (found := GITHUB.fullmatch(options.address)):
            parser.error("Colab opens lessons from GitHub: give https://github.com/OWNER/REPO")
        repository = found[1]
    if not re.fullmatch(r"[\w.-]+", options.branch):
        parser.error("give a branch or tag made of letters, digits, dots and hyphens")
    write(root, repository, options.branch)


if __name__ == "__main__":
    main(Path(__file__).resolve().parents[1])
