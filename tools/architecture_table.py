"""Write the manual's table of architectures from nafx_lab/architectures.py."""

import re
from pathlib import Path

from nafx_lab.architectures import ARCHITECTURES
from nafx_lab.training.choosing import FROM_THE_TAKES, settings_of

PAGE = Path(__file__).parents[1] / "docs" / "training.md"
MARKED = re.compile(r"(?<=<!-- architectures -->\n).*(?=<!-- /architectures -->)", re.DOTALL)


def table() -> str:
    lines = ["| `architecture` | For | What it is | Settings |", "|---|---|---|---|"]
    for row in (row for row in ARCHITECTURES if row.label):
        jobs = ", ".join(f"`{job}`" for job in row.recipes if job != "match")
        own = {k: v for k, v in settings_of(row.build).items() if k not in FROM_THE_TAKES}
        # The length of a memory follows the wet, so its default says nothing.
        words = (f"`{k}`" if k == "memory" else f"`{k}={v!r}`" for k, v in own.items())
        lines.append(f'| `"{row.name}"` | {jobs} | {row.about} | {", ".join(words)} |')
    return "\n" + "\n".join(lines) + "\n\n"


if __name__ == "__main__":
    PAGE.write_text(MARKED.sub(lambda _: table(), PAGE.read_text("utf-8")), "utf-8")
