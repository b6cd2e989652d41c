"""Which takes judge a run, and which are left out of it."""

from collections.abc import Hashable, Sequence
from typing import Literal

from nafx_lab.audio.pairing.pair import Pair
from nafx_lab.audio.pairing.rig import spread

HELD_OUT_SHARE = 0.12
MANY = 8  # takes
ENOUGH_TO_SPARE_ONE = 4  # takes of one setting
SHORT_S = 3.0
JUDGED_S, JUDGED_OF_MANY_S = 3.0, 12.0  # in all, as each check in a run plays it

Held = Literal["part", "whole", "nothing"]  # what is held out of a take


def choose_held_out(
    pairs: Sequence[Pair], settings: Sequence[Hashable]
) -> tuple[dict[int, Held], float]:
    """What to hold out of each take that is used, and for how many seconds at most.

    Every setting of the knobs gets a judge. Of many takes, whole ones are held out: the end of
    a note whose start was trained on is too easy, and a little of each take is too little.
    A silent take is used only if its setting has no other, like a volume at zero.
    """
    groups: dict[Hashable, list[int]] = {}
    for n, setting in enumerate(settings):
        groups.setdefault(setting, []).append(n)
    held: dict[int, Held] = {}
    are_many = len(pairs) >= MANY
    for group in groups.values():
        used = [n for n in group if not pairs[n].silent] or group
        longest_s = max(pairs[n].dry.duration_s for n in used)
        if len(used) >= ENOUGH_TO_SPARE_ONE and (are_many or longest_s <= SHORT_S):
            count = min(
                HELD_OUT_SHARE * len(used) + 0.5, JUDGED_OF_MANY_S / len(groups) / longest_s
            )
            held |= dict.fromkeys(used, "nothing")
            held |= {used[n]: "whole" for n in spread(len(used), max(int(count), 1))}
        else:
            held |= dict.fromkeys(used, "nothing" if are_many else "part")
            held[used[0]] = "part"
    judges = [what for what in held.values() if what != "nothing"]
    total_s = JUDGED_OF_MANY_S if are_many or "whole" in judges else JUDGED_S
    return dict(sorted(held.items())), total_s / len(judges)
