"""How often each program of tests/cases/real_programs.py gets its right verdict. It needs opacus.

Give the first seed and the one after the last, and then any names. The default is 20 seeds.
"""

import runpy
import sys
from collections import Counter
from pathlib import Path

import audit

CASES = runpy.run_path(str(Path(__file__).parents[1] / "tests/cases/real_programs.py"))["CASES"]
MAY_BE_UNDECIDED = ("integer_coin", "system_coin", "client_in_a_thread", "client_in_a_process")

if __name__ == "__main__":
    seeds, wrong = range(*map(int, sys.argv[1:3] or (0, 20))), 0
    for name in sys.argv[3:] or CASES:
        function, pairs, claim, right, _ = CASES[name]
        reports = (audit.verify_program(function, pairs, seed=seed, **claim) for seed in seeds)
        verdicts = Counter(report.results[0].epsilon.verdict for report in reports)
        allowed = {right, "undecided"} if name in MAY_BE_UNDECIDED else {right}
        wrong += sum(count for verdict, count in verdicts.items() if verdict not in allowed)
        print(f"{name}, which is {right}: {dict(verdicts)}", flush=True)
    print(f"{wrong} verdicts are wrong")
