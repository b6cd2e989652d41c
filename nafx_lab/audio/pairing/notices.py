"""Say once what is true of many takes."""

import re
from collections.abc import Sequence

MOST_LISTED = 4


def as_one(notices: Sequence[Sequence[str]], names: Sequence[Sequence[str]]) -> str:
    """One text for the notices of all takes. ``names`` are those of each take's recordings.

    Notices are alike if they differ only in names and figures. A few are each given in full.
    """
    if len(notices) == 1:
        return " ".join(notices[0])
    kinds: dict[str, dict[int, str]] = {}
    texts: dict[str, set[str]] = {}
    for n, said in enumerate(notices):
        for notice in said:
            text = notice
            for name in names[n]:
                text = text.replace(f" ({name})", "")
            kind = re.sub(r"[-+]?\d[\d.]*", "", text)
            kinds.setdefault(kind, {})[n] = notice
            texts.setdefault(kind, set()).add(text)
    lines = []
    for kind, alike in kinds.items():
        if len(texts[kind]) == len(alike) < MOST_LISTED:
            lines += [f"Take {n + 1}: {notice}" for n, notice in alike.items()]
        else:
            lines.append(f"{_list_takes([*alike], len(notices))}: {alike[min(alike)]}")
    return "\n".join(lines)


def _list_takes(numbers: list[int], count: int) -> str:
    if len(numbers) == count:
        return f"All {count} takes, such as the first"
    words = [str(n + 1) for n in numbers]
    if len(words) > 2 * MOST_LISTED:
        words[MOST_LISTED:] = [f"{len(words) - MOST_LISTED} more"]
    return f"Takes {', '.join(words[:-1])} and {words[-1]}, such as take {words[0]}"
