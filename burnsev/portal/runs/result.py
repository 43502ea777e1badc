"""How a run went."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from burnsev.errors import as_keyword, respelled
from burnsev.notices import as_sentence, to_stored
from burnsev.portal.refusal import public


class Result(NamedTuple):
    """A run's state and its reasons, with the fingerprint, if known, of each COLLECTION/ITEM that it made."""

    state: str
    notices: Sequence[str] = ()
    maps: dict[str, str] | None = None
    is_provisional: bool = False


def saying(*notices: str) -> dict[str, Any]:
    """Give the columns in which a run keeps its reasons: in English, and by their codes."""
    said = [public(each) for each in dict.fromkeys(notices) if each]
    return {"message": respelled(" ".join(map(as_sentence, said)), as_keyword), "notices": to_stored(said)}
