"""Time and peak memory of `privaudit trace` on logs of one and ten million rows."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PRIVAUDIT = str(Path(sys.executable).with_name("privaudit"))


def audit(iterations: int) -> tuple[float, float]:
    """Seconds and gigabytes, for 10 agents and 1,000 trials in two dimensions, as CSV."""
    size = f"--network ring:10 --trials 1000 --dimension 2 --iterations {iterations}"
    files = "messages.csv --secrets secrets.csv --network network.csv"
    with tempfile.TemporaryDirectory() as folder:
        export = [PRIVAUDIT, "export", "dgd", "--out", ".", *size.split()]
        subprocess.run(export, cwd=folder, check=True, capture_output=True)
        began = time.perf_counter()
        trace = [PRIVAUDIT, "trace", *files.split()]
        process = subprocess.Popen(trace, cwd=folder, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("the audit failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1e6  # Linux counts kilobytes


if __name__ == "__main__":
    small, large = audit(100), audit(1000)
    print(f"ten times the rows take {large[0] / small[0]:.1f} times as long ({large[0]:.0f} s)")
    print(f"peak memory: {small[1]:.2f} GB, and {large[1]:.2f} GB")
