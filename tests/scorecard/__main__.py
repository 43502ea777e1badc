"""Prints the scorecard, or the groups of it that are named. It fails if a figure got worse."""

import os
import sys
import tempfile
from pathlib import Path

from scorecard.groups import GROUPS
from scorecard.record import fault, row
from support.needs import DATA

if not DATA.is_dir():
    sys.exit(f"The real data are not in {DATA}. Set BURNSEV_TEST_DATA to their folder.")
os.environ["BURNSEV_CATALOG"] = "the-scorecard-must-name-a-local-catalog"
faults = 0
print("| Figure | Value |\n|---|---|")
for group in (group for group in GROUPS if group.__name__ in sys.argv or not sys.argv[1:]):
    with tempfile.TemporaryDirectory() as folder:
        for figure in group(Path(folder)):
            faults += bool(why := fault(figure))
            print(row(figure), why, flush=True)
sys.exit(f"{faults} figures fail" if faults else 0)
