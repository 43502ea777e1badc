import pytest
from support.region import Region


@pytest.fixture
def region(world, web):
    return Region(world, web)
