"""Time three limit searches here and in R's spc (Debian's r-cran-spc), and measure the accuracy of each.

    python benchmarks/run_lengths.py

Times are medians of CPU time, with nothing cached but the quadrature nodes. The error is how far the ARL0
at the limits found is from 370, judged for both programs by spc with 120 nodes in place of its usual 40.
"""

import os
import shutil
import statistics
import subprocess
import sys
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from monitor import limit
from monitor.runlength.calibration import upper_limit

# Name, least speed-up, repeats, our options, spc's search, and spc's ARL0 at limits x.
TASKS = [
    (
        "upper EWMA",
        50,
        25,
        {"chart": "ewma:lam=0.1"},
        'sewma.crit(0.1, 370, 2, sided="upper")',
        'sewma.arl(0.1, 0, x[2], 1, 2, sided="upper", r=120)',
    ),
    (
        "unbiased two-sided EWMA",
        5,
        5,
        {"chart": "ewma:lam=0.1", "tails": "unbiased"},
        'sewma.crit(0.1, 370, 2, sided="two", mode="unbiased")',
        'sewma.arl(0.1, x[1], x[2], 1, 2, sided="two", r=120)',
    ),
    (
        "CUSUM",
        5,
        9,
        {"chart": "cusum:reference=1.5"},
        "c(0, scusum.crit(1.5, 370, 1, 2))",
        "scusum.arl(1.5, x[2], 1, 2, r=120)",
    ),
]


def ours(options, repeats):
    times = []
    for _ in range(repeats):
        upper_limit.cache_clear()
        began = time.process_time()
        found = limit(arl0=370, **options)
        times.append(time.process_time() - began)
    return statistics.median(times), (found.lower or 0.0, found.upper)


def theirs(search, judge, repeats, our_limits):
    """spc's time, the error of its limits, and the error of ours."""
    script = f"""
        library(spc)
        error <- function(x) abs({judge} / 370 - 1)
        times <- replicate({repeats}, sum(system.time(found <<- {search})[1:2]))
        cat(median(times), error(found), error(c{our_limits!r}))
    """
    done = subprocess.run(["Rscript", "-"], input=script, capture_output=True, text=True, check=True)
    return map(float, done.stdout.split())


def main():
    if not shutil.which("Rscript"):
        sys.exit("This needs R and its spc package: apt-get install r-cran-spc")
    print(
        f"{'limit for ARL0 370':<25}{'ewmon ms':>10}{'error':>9}"
        f"{'spc ms':>10}{'error':>9}{'speed-up':>10}{'target':>8}"
    )
    for name, target, repeats, options, search, judge in TASKS:
        our_time, our_limits = ours(options, repeats)
        their_time, their_error, our_error = theirs(search, judge, repeats, our_limits)
        print(
            f"{name:<25}{our_time * 1e3:>10.2f}{our_error:>9.0e}{their_time * 1e3:>10.0f}{their_error:>9.0e}"
            f"{their_time / our_time:>10.0f}{target:>8}"
        )


if __name__ == "__main__":
    main()
