"""The words and codes in which field teams write a severity class."""

import re

from burnsev.io.tables.table import plain

# In English, Spanish, Portuguese and French. The first that matches wins.
_WORDS = (
    (1, r"unburn|unchanged|not? burn|none|^nil|very low|green|regrowth|^ub?$"),
    (1, r"no quemad|sin quem|nao (ard|queim)|non brul|nul[ao]"),
    (3, r"^mod|^med|^moyen|^m$"),
    (2, r"^low|^light|\bbaj[ao]|\bbaix[ao]|faible|^leve|^l$|\blow$"),
    (4, r"high|^severe?$|extreme|\balt[ao]|elev|^forte?|^h$"),
)


def class_of_word(text: str) -> int | None:
    """Give the class that a word names: 1 unburned, 2 low, 3 moderate or 4 high."""
    text = " ".join(re.sub(r"[\W_]", " ", re.sub(r"^\d\W+(?=[a-z])", "", plain(text))).split())
    return next((value for value, pattern in _WORDS if re.search(pattern, text)), None)
