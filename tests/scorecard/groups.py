"""Every group of the scorecard's figures."""

from scorecard import figures, nearest, scars

GROUPS = (*figures.GROUPS, *nearest.GROUPS, *scars.GROUPS)
