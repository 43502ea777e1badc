"""The headings of Key and Benson's (2006) field form, as the USGS and the Park Service keep it."""

import re

from burnsev.io.tables.table import column_key

# By the start of each factor's name, since the agencies' tables cut names to eight letters.
_TREES = "green|black|brown|canmor|canopymort|charh"
_UNDERSTORY = "nvpl|nonvasc|folal|foliagealt|living|freqliv|coloni|sppcom|speciescomp"
_FACTORS = {
    "a": "moss|litter|duff|medf|medium|heavy|soil",
    "b": _UNDERSTORY,
    "c": f"{_UNDERSTORY}|folun|chcove|changecov",
    "d": _TREES,
    "e": _TREES,
}
_FACTOR = re.compile("|".join(f"{stratum}(?:{names})[a-z]*" for stratum, names in _FACTORS.items()))

# The strata that each of the form's results covers.
LEVELS = {"CBI_understory": "ABC", "CBI_overstory": "DE", "CBI_total": "ABCDE"}


def stratum_of(heading: str) -> str | None:
    """Give the stratum, A to E, of a heading that names one of the form's factors."""
    key = column_key(heading)
    return key[0].upper() if _FACTOR.fullmatch(key) else None
