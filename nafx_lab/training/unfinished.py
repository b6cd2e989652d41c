"""What a widget keeps beside an autosave, so that it can offer that work after a dead kernel."""

import hashlib
import json
import os
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import load_audio, save_audio
from nafx_lab.errors import NafxError, notify
from nafx_lab.files import PathLike, write_atomically
from nafx_lab.training.autosave import autosave_folder

MOST_OFFERED = 20


@dataclass(frozen=True)
class Unfinished:
    """An autosave at ``path``, with its recordings and the ``notes`` of the widget that made it."""

    title: str
    path: Path
    saved_at: float
    files: dict[str, tuple[Path, str]]  # a role, such as "dry" -> its file, and the name it had
    notes: dict[str, Any]

    def __str__(self) -> str:
        return f"{self.title}, {time.strftime('%d %b %H:%M:%S', time.localtime(self.saved_at))}"

    def recordings(self) -> dict[str, Audio]:
        loaded = {role: load_audio(file) for role, (file, _) in self.files.items()}
        for role, audio in loaded.items():
            audio.name = self.files[role][1]
        return loaded


def keep(
    job: str, title: str, path: PathLike, recordings: Mapping[str, Audio], notes: dict[str, Any]
) -> None:
    """Note what the autosave at ``path`` is. Recordings are stored once, however many use them."""
    folder, files = autosave_folder(), {}
    try:
        for role, audio in recordings.items():
            mark = hashlib.sha256(audio.samples.tobytes()).hexdigest()[:12]
            files[role] = f"{role} {mark} {audio.sample_rate} Hz.wav", audio.name
            if not (folder / "recordings" / files[role][0]).exists():
                save_audio(audio, folder / "recordings" / files[role][0])
        place = Path(path).name if Path(path).parent == folder else os.fspath(path)
        record = {"title": title, "path": place, "files": files, "notes": notes}
        with write_atomically(folder / "notes" / job / f"{Path(path).stem}.json") as temporary:
            temporary.write_text(json.dumps(record))
    except NafxError as error:
        notify(f"The recordings are not being kept with this work. {error}")


def earlier(job: str) -> list[Unfinished]:
    """The work of this kind that is on disk, the newest first."""
    folder, found = autosave_folder(), []
    for file in (folder / "notes" / job).glob("*.json"):
        with suppress(
            OSError, ValueError, LookupError, TypeError, AttributeError
        ):  # gone, or damaged
            record = json.loads(file.read_bytes())
            path = folder / record["path"]
            files = {
                role: (folder / "recordings" / stored, str(name))
                for role, (stored, name) in record["files"].items()
            }
            saved_at = path.stat().st_mtime
            found.append(Unfinished(str(record["title"]), path, saved_at, files, record["notes"]))
    return sorted(found, key=lambda work: -work.saved_at)[:MOST_OFFERED]
