"""How a run went."""

from typing import NamedTuple

IN_REVIEW = "The map is made, and waits for approval."


class Result(NamedTuple):
    """A run's state and its reason, with the fingerprint, if known, of each COLLECTION/ITEM that it made."""

    state: str
    message: str = ""
    maps: dict[str, str] | None = None
    is_provisional: bool = False
