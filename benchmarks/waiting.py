"""How long `privaudit verify algorithm1` keeps a user waiting, beside the cost of its imports."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

IMPORTS = "import dp_accounting, networkx, seaborn, sklearn"


def seconds(*command: str) -> float:
    """The middle of three runs."""
    times = []
    for _ in range(3):
        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        times.append(time.perf_counter() - began)
    return sorted(times)[1]


if __name__ == "__main__":
    privaudit = str(Path(sys.executable).with_name("privaudit"))
    with tempfile.TemporaryDirectory() as out:
        verify = seconds(privaudit, "verify", "algorithm1", "--out", out)
    imports = seconds(sys.executable, "-c", IMPORTS)
    print(f"verify algorithm1: {verify:.1f} s, {verify / imports:.1f} times its libraries' import")
