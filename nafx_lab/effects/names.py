"""Names that tell one sound from another."""

from collections.abc import Collection


def free_name(name: str, taken: Collection[str]) -> str:
    """The name itself, or else with the lowest number that makes it new.

    >>> free_name("Fuzz", ["Fuzz", "Fuzz 2"])
    'Fuzz 3'
    """
    numbered = (f"{name} {number}" for number in range(2, len(taken) + 2))
    return next(free for free in (name, *numbered) if free not in taken)
