"""Bayes with no settings, in one Python process as pyPCGA is.

python scripts/yardsticks/bayes_from_python.py CASE SUMMARY.json
"""

import json
import sys
import time
from pathlib import Path

from hanford_pickle import estimate, load_case


def main(case_file: str, output: str) -> None:
    case = load_case(case_file, {"prior": "auto"})
    started = time.perf_counter()
    result = estimate(case, "bayes")
    summary = {
        "log_transmissivity": result.log_transmissivity.tolist(),
        "seconds": {"total": time.perf_counter() - started},
    }
    Path(output).write_text(json.dumps(summary))


if __name__ == "__main__":
    main(*sys.argv[1:])
