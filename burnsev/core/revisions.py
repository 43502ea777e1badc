"""The revisions of the rules. They decide when a product is stale, and the package's version does not."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel

# The first fingerprints held the package's version, which was this.
_FIRST_MARK = "0.1.0"

# The settings that came after revision 1, and those whose default has changed since, with the earlier one.
_LATER_SETTINGS = (
    *("cloud_buffer_m", "mask", "reburns", "skip_scene", "only_scene"),
    *("scar_deviations", "closing_m"),
)
_SEARCH_SETTINGS = {"collection"}  # The scenes that they find are hashed in their place.
_EARLIER_DEFAULTS = {"max_offset": 0.2}


def fingerprint(revision: int, *inputs: Any, blobs: Iterable[bytes] = ()) -> str:
    """Hash all that decides a product: the revision of its method's rules, and its inputs."""
    mark = _FIRST_MARK if revision == 1 else f"revision {revision}"
    return hashlib.sha256(json.dumps((mark, *inputs), default=str).encode() + b"".join(blobs)).hexdigest()


def stated(settings: BaseModel, revision: int) -> dict[str, Any]:
    """Give the settings as a revision's fingerprints have them, so that a new default makes nothing stale."""
    values = settings.model_dump(mode="json", exclude=_SEARCH_SETTINGS)
    if revision > 1:
        return values
    unchanged = {
        key for key, field in type(settings).model_fields.items() if getattr(settings, key) == field.default
    }
    return {
        key: _EARLIER_DEFAULTS.get(key, value) if key in unchanged else value
        for key, value in values.items()
        if not (key in unchanged and key in _LATER_SETTINGS)
    }
