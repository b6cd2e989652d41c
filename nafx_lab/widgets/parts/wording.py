"""The library's messages name Python keywords. In a widget they name its controls instead."""

import re
from collections.abc import Collection, Mapping

# A keyword -> the label of the control that stands for it.
CONTROLS = {
    "architecture": "Network",
    "channel": "Channel",
    "delay_samples": "Set the delay by hand",
    "hold_out": "Train on everything",
    "learning_rate": "Learning rate",
    "sample_rate": "Rate",
    "seconds": "Time",
    "start_from": "Start from a saved effect",
    "stereo": "Learn in stereo",
}
# Where a label in place of the keyword would not make a sentence: (label, pattern, new words).
PHRASES = (
    ("Set the delay by hand", r"(give it as|set) delay_samples=?(?!\S*\d)", "tick {}"),
    ("Set the delay by hand", r"With delay_samples=(-?\d+)", r"With a delay of \1 samples"),
    ("Learn in stereo", r", or stereo=True", ", or tick {}"),
    ("Learn in stereo", r"[Ll]eave stereo=True out", "untick {}"),
    ("Channel", r"channel \(0 is left\)", "{}"),
    ("Channel", r"pass them apart.*for the right", "set {} to “Dry left, wet right”"),
    ("Swap dry and wet", r"pass the one without the effect first[^)]*\)", "press {}"),
    ("Input gain (dB)", r"audio\.gain\(.*?\)", "{}"),
    ("Start afresh instead", r"start afresh", "press {}"),
    ("Go on", r"press Go on, or give the effect as start_from=", "press {}"),
    ("Signal", r"need steer\(\), whose long_conv network would fit", "need the steering widget"),
    ("Learning rate", r"lower learning_rate", "lower {}"),
    ("Network", r"The (\w+_\w+) architecture", r'architecture="\1"'),
)
_NO_FILE = r"(?![\w=-]*\.[A-Za-z]\w{1,3}\b)"  # A user's "mix=50.wav" is no keyword.
_KEYWORD = re.compile(
    _NO_FILE + r"""\b([a-z_]+)=(?:["']([\w-]+)["']|(-?\d+|True|False)|(?![\w+]))"""
)
_CALL = re.compile(r"\b(?:nafx\.\w+|capture|steer|train)\(((?:[^()]|\([^()]*\))*)\)(?!\.\w)")
_CODE = re.compile(
    rf"{_KEYWORD.pattern}|{_CALL.pattern}|(?<![\w.])nafx\.\w|\baudio\.\w+\("
    r"|\b(load_audio|load_effect|delay_samples|learning_rate|sample_rate)\b(?![.\w]\w)"
)


def name_controls(text: str, labels: Collection[str], choices: Mapping[str, str]) -> str:
    """Reword a message for a widget that has controls with these ``labels``.

    ``choices`` gives what a menu calls a value. Advice that only Python can follow is left out.

    >>> name_controls("It is wide. Say stereo=True, or use nafx.train.", ["Learn in stereo"], {})
    'It is wide. Say “Learn in stereo”.'
    """

    def control(keyword: re.Match[str]) -> str:
        label, value = CONTROLS.get(keyword[1]), keyword[2] or keyword[3]
        if label not in labels:
            return keyword[0]
        is_switch = value in (None, "True", "False")
        return f"“{label}”" if is_switch else f"“{label}” set to “{choices.get(value, value)}”"

    def controls_in(call: re.Match[str]) -> str:
        named = [control(keyword) for keyword in _KEYWORD.finditer(call[1])]
        named = [words for words in named if words.startswith("“") and "module" not in call[1]]
        return " and ".join(named) or "nafx.call"  # which is then left out

    given = text
    for label, pattern, words in PHRASES:
        text = re.sub(pattern, words.format(f"“{label}”"), text) if label in labels else text
    text = _KEYWORD.sub(control, _CALL.sub(controls_in, text))
    if text == given and not _CODE.search(text):
        return text
    cause, *advice = re.split(r"(?<=[.?]) +", text)
    kept = [_without_code(cause) or re.split(r"(?<=[.?]) +", given)[0], *map(_without_code, advice)]
    return " ".join(filter(None, kept))


def _without_code(sentence: str) -> str:
    if _CODE.search(sentence):
        sentence = re.sub(r" \([^()]*=[^()]*\)", "", sentence)
    while _CODE.search(sentence):  # Advice comes last, so cut clauses off the end.
        shorter = re.fullmatch(r"(.*)(?:, or |, as in |, and |; |: ).*", sentence)
        if shorter is None:
            return ""
        sentence = "" if re.fullmatch(r"(If|For|To) [^,]*", shorter[1]) else f"{shorter[1]}."
    return re.sub(r"^(un)?tick", lambda verb: verb[0].capitalize(), sentence)
