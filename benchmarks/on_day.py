"""Runs burnsev as if it were another day.

python -m benchmarks.on_day DAY ARGUMENTS...
"""

import sys
from datetime import date

from burnsev.cli import main
from burnsev.core import dates

dates.today = lambda: date.fromisoformat(sys.argv[1])
main(sys.argv[2:])
