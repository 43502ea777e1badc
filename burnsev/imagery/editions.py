"""The parts of a fingerprint that come from its inputs' files. No public provider's file is asked for."""

from collections.abc import Sequence
from typing import Any

from burnsev.errors import redact
from burnsev.imagery.scene import Scene
from burnsev.imagery.search.providers import is_providers_file
from burnsev.imagery.sensors.registry import OWN_RASTERS
from burnsev.io import net
from burnsev.io.access import Access
from burnsev.io.editions import editions


def scene_identities(scenes: Sequence[Scene], access: Access) -> list[tuple[str, list[Any]]]:
    """Give each scene's part of a fingerprint, which changes with the scene or with any of its files."""
    asked = {
        band.href: scene
        for scene in scenes
        for band in scene.bands.values()
        if not net.is_remote(band.href)
        or scene.sensor == OWN_RASTERS.name
        or not (scene.is_vouched_for or is_providers_file(band.href))
    }
    stated = {href: s.editions.get(href, "") for href, s in asked.items() if s.sensor != OWN_RASTERS.name}
    found = dict(zip(asked, editions(list(asked), access, stated), strict=True))
    return [
        (
            scene.signature,
            [found.get(band.href, scene.editions.get(band.href) or None) for band in scene.bands.values()],
        )
        for scene in scenes
    ]


def file_identities(hrefs: Sequence[str], access: Access) -> list[tuple[str, Any]]:
    """Give the part of a fingerprint for each file that is no scene, such as a DEM or zones."""
    asked = [href for href in hrefs if not is_providers_file(href)]
    found = dict(zip(asked, editions(asked, access), strict=True))
    return [(redact(href), found.get(href)) for href in hrefs]
