"""Fingerprints, which decide when a product is stale. The package's version is no part of them."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

_SEARCH_SETTINGS = {"collection"}  # The scenes that they find are hashed in their place.


@dataclass(frozen=True)
class Formerly:
    """Marks a new setting with the value that products were made with before it existed.

    With `rounds: Annotated[int, Formerly(3)] = 3` they stay up to date, until the user or a new default
    changes the 3. A setting whose default is None needs no mark.
    """

    value: Any


def fingerprint(revision: int, *inputs: Any, blobs: Iterable[bytes] = ()) -> str:
    """Hash all that decides a product: the revision of its method's rules, and its inputs."""
    text = json.dumps((f"revision {revision}", *inputs), default=str)
    return hashlib.sha256(text.encode() + b"".join(blobs)).hexdigest()


def stated(settings: BaseModel) -> dict[str, Any]:
    """Give the settings to hash, sorted by name, without those that are None or as they were `Formerly`."""
    unchanged = {
        key
        for key, field in type(settings).model_fields.items()
        if next((mark.value for mark in field.metadata if isinstance(mark, Formerly)), None)
        == getattr(settings, key)
    }
    return dict(sorted(settings.model_dump(mode="json", exclude=_SEARCH_SETTINGS | unchanged).items()))
