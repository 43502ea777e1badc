"""The share of high severity is of the whole fire, in the STAC API as on the pages."""

import numpy as np
import pytest

from burnsev.portal.db.entries import entry_of
from burnsev.portal.settings import PortalSettings


def test_ground_that_was_not_seen_counts_in_the_whole(world, cli):
    """Cloud hides 12 of the fire's 144 ha, and leaves 66 at high severity."""
    world.season(labels={"cloud": lambda x, y: (y > 500) & (y < 600) & (np.abs(x) < 600)})
    item = world.mapped(cli).item
    entry = entry_of(item["collection"], item["id"], "", item, PortalSettings())
    share = entry.document["document"]["properties"]["burnsev:high_share"]
    assert share == entry.item["high_share"] == pytest.approx(66 / 144, abs=0.002)
    assert entry.item["high_percent"] == pytest.approx(100 * share, abs=0.06)
