"""Runs a module, and prints its seconds, peak megabytes and bytes read. Its helper processes count too.

Linux starts a child's peak memory from its parent's, so this is a process of its own and imports little.
"""

import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path


def follow_memory() -> None:
    while True:
        with suppress(OSError):  # Threads and processes come and go.
            lists = Path(f"/proc/{process.pid}/task").glob("*/children")
            family = [process.pid, *(child for each in lists for child in each.read_text().split())]
            pages = sum(int(Path(f"/proc/{each}/statm").read_text().split()[1]) for each in family)
            totals.append(pages * os.sysconf("SC_PAGE_SIZE") / 2**20)
        time.sleep(0.1)


started, totals = time.perf_counter(), [0.0]
process = subprocess.Popen([sys.executable, "-m", *sys.argv[1:]], stdout=sys.stderr)
threading.Thread(target=follow_memory, daemon=True).start()
# Wait without reaping, so that the process's counters can still be read.
os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
seconds = time.perf_counter() - started
read = Path(f"/proc/{process.pid}/io").read_text().split()[1]
_, status, usage = os.wait4(process.pid, 0)
print(seconds, max(usage.ru_maxrss / 1024, *totals), read)
sys.exit(os.waitstatus_to_exitcode(status))
