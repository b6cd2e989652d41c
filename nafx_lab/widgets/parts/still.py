"""What a widget leaves in a saved notebook, so that an export to HTML keeps sounds and figures.

Jupyter shows the widget itself where it can, and this plain HTML only where it cannot.
"""

import base64
import html
import io
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nafx_lab.audio.clip import Audio

MAX_CLIP_S = 20.0
MAX_BOOST = 1000.0  # as in web/sound/listening.js
# Shown over a widget that has lost its kernel, or, after two seconds, in place of a missing one.
RUN_AGAIN = """<style>
.nafx-run-again, .jp-OutputArea-child:has(.nafx-run-again) { display: none; }
.jp-OutputArea:is(
  :has(.jupyter-widgets-disconnected),
  :has(.jp-OutputArea-output.jupyter-widgets):not(:has(.nafx-panel, .nafx-part))
) {
  & .jp-OutputArea-child:has(.nafx-run-again) { display: flex; }
  & .nafx-run-again { display: block; animation: nafx-wait 2s; }
  &:has(.nafx-run-again) .jp-OutputArea-output.jupyter-widgets:not(:has(*)) { display: none; }
}
.nafx-run-again { border-left: 4px solid #0072b2; padding: 4px 10px; }
@keyframes nafx-wait { from, to { visibility: hidden; } }
</style><div class="nafx-run-again">Python has restarted since this widget was made. To use it,
<b>run this cell again</b>, after any cells above that it needs. It then offers any training,
board or design that you had begun.</div>"""


def with_still(bundle: Any, widget: Any) -> Any:
    """Add ``still_html(widget)`` to what ``_repr_mimebundle_`` returned."""
    # Colab has no export to HTML, and nothing says that it would prefer the widget.
    if bundle and "google.colab" not in sys.modules:
        data = bundle[0] if isinstance(bundle, tuple) else bundle
        note = "<p><i>Run this cell in Jupyter for the interactive version.</i></p>"
        data["text/html"] = still_html(widget) + note
    return bundle


def show(widget: Any, plain_way: Callable[[], object] | None) -> None:
    """Display a widget under a note that is seen only once its Python has gone.

    The note is an output of its own, as none of a widget's scripts run when it cannot be shown.
    ``plain_way`` is how ipywidgets 7 displays it.
    """
    from IPython.display import display

    if "google.colab" not in sys.modules:
        display({"text/html": RUN_AGAIN}, raw=True)
    bundle = plain_way() if plain_way else widget._repr_mimebundle_()
    if bundle:
        data, metadata = bundle if isinstance(bundle, tuple) else (bundle, {})
        display(data, metadata=metadata, raw=True)


def still_html(widget: Any) -> str:
    """The text, figures and sounds of a widget and of the visible widgets inside it."""
    if widget.layout.display == "none":
        return ""
    if hasattr(widget, "still"):
        return widget.still()
    return "".join(map(still_html, getattr(widget, "children", ())))


def picture_html(png: bytes, alt: str) -> str:
    source = "data:image/png;base64," + base64.b64encode(png).decode()
    style = "max-width: 100%; max-height: 340px"
    return f'<img src="{source}" alt="{html.escape(alt)}" style="{style}">'


def clips_html(clips: Mapping[str, Audio], match_levels: bool) -> str:
    """One MP3 for each clip, without DC, and all turned down together if one would clip."""
    sounds = {name: _centred(audio) for name, audio in clips.items() if audio.n_frames}
    if match_levels:
        reference = next((samples.std() for samples in sounds.values() if samples.any()), 0.0)
        for samples in sounds.values():
            samples *= min(MAX_BOOST, reference / samples.std()) if samples.any() else 0.0
    peak = max([0.9, *(np.abs(samples).max(initial=0) for samples in sounds.values())])
    rows = "".join(
        f'<div>{html.escape(name)}</div><audio controls src="{_mp3(0.9 / peak * samples)}"></audio>'
        for name, samples in sounds.items()
    )
    levels = "matched in RMS level" if match_levels else "at their true relative levels"
    return rows and f"{rows}<div><small>MP3, {MAX_CLIP_S:.0f} s at most, {levels}.</small></div>"


def _centred(audio: Audio) -> np.ndarray:
    part = audio.crop(0, MAX_CLIP_S)
    if not np.isfinite(part.samples).all():
        return np.zeros((1, 1))
    samples = part.resample(44_100).samples[:2].astype(np.float64)
    return samples - samples.mean(axis=1, keepdims=True) if samples.size else np.zeros((1, 1))


def _mp3(samples: np.ndarray) -> str:
    import soundfile

    file = io.BytesIO()
    soundfile.write(file, samples.T, 44_100, format="MP3")
    return "data:audio/mpeg;base64," + base64.b64encode(file.getvalue()).decode()
