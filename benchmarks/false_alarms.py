"""False alarms and delays, beside a textbook EWMA and river's detectors: `python benchmarks/false_alarms.py`.

Set EWMON_TEST_DATA to add real daily returns in shuffled order. It prints the tables of docs/false-alarms.md.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from families import SIMULATED, shuffled_families
from river import drift

from monitor import Monitor, limit

HISTORY, QUIET, SHIFTED, TARGET = 1000, 4000, 400, 370
TUNING_SERIES = 25
# ewmon records a move that is off its scale as a huge stand-in, which would swamp the rivals' running means.
LARGEST_RESIDUAL = 20
TEXTBOOK_LIMIT = limit("ewma:lam=0.1", arl0=TARGET, noise="normal").upper


def textbook(residuals):
    statistic = 0.0
    for position, residual in enumerate(residuals):
        statistic = 0.9 * statistic + 0.1 * residual
        if abs(statistic) > TEXTBOOK_LIMIT:
            statistic = 0.0
            yield position


def river(make, residuals):
    detector = make()
    for position, residual in enumerate(residuals):
        detector.update(residual)
        if detector.drift_detected:
            yield position


def page_hinkley(threshold):
    return partial(river, partial(drift.PageHinkley, threshold=threshold))


def adwin(strictness):
    # By default it looks only every 32nd value, which would waste its tuning.
    return partial(river, partial(drift.ADWIN, delta=1 / strictness, clock=1))


def trial(draw, seed):
    """ewmon's alarms and delay on one series, and its standardised residuals for the others to chart."""
    sample = draw(np.random.default_rng([2026, seed]), HISTORY + QUIET, HISTORY)

    def part(values, rows):
        return values[rows], None if sample.exog is None else sample.exog[rows]

    fitted = Monitor.fit(*part(sample.values, slice(HISTORY)))
    past = fitted.history.innovations
    runs = []
    for values, length in ((sample.values, QUIET), (sample.shifted, SHIFTED)):
        later, exog = part(values, slice(HISTORY, HISTORY + length))
        runs.append(Monitor.from_json(fitted.to_json()).run(later, exog=exog))
    residuals = [
        ((each - past.mean()) / past.std()).clip(-LARGEST_RESIDUAL, LARGEST_RESIDUAL).tolist()
        for each in (past, *(run.innovation for run in runs))
    ]
    first = runs[1].signals[0].index - HISTORY + 1 if runs[1].signals else SHIFTED
    return (len(runs[0].signals), first), residuals


def outcome(detect, residuals):
    """The detector reads the history's residuals first, as river's need to learn the level."""
    past, quiet, shifted = residuals
    alarms = sum(position >= len(past) for position in detect(past + quiet))
    later = (position - len(past) + 1 for position in detect(past + shifted) if position >= len(past))
    return alarms, next(later, SHIFTED)


def tuned(make, low, high, series):
    """Bisect the detector's one setting to the target, knowing the family: a help that ewmon does not get."""
    for _ in range(9):
        middle = np.sqrt(low * high)
        alarms = np.mean([outcome(make(middle), residuals)[0] for residuals in series])
        low, high = (middle, high) if alarms > QUIET / TARGET else (low, middle)
    return make(np.sqrt(low * high))


def study(name, count):
    draws = [SIMULATED[name]] if name in SIMULATED else list(shuffled_families(data_folder()).values())
    trials = [trial(draws[seed % len(draws)], seed) for seed in range(count + TUNING_SERIES)]
    tuning, trials = [residuals for _, residuals in trials[count:]], trials[:count]
    rivals = {
        "textbook EWMA": textbook,
        "PageHinkley": partial(river, drift.PageHinkley),
        "PageHinkley, tuned": tuned(page_hinkley, 5.0, 80.0, tuning),
        "ADWIN": partial(river, drift.ADWIN),
        "ADWIN, tuned": tuned(adwin, 0.01, 1000.0, tuning),
    }
    found = {"ewmon": [own for own, _ in trials]}
    found |= {
        rival: [outcome(detect, residuals) for _, residuals in trials] for rival, detect in rivals.items()
    }
    return {method: cells(*np.array(outcomes).T) for method, outcomes in found.items()}


def cells(alarms, delays):
    root = np.sqrt(len(alarms))
    spacing = "none"
    if alarms.any():
        mean = QUIET / alarms.mean()
        spacing = f"{mean:,.0f} ± {mean * alarms.std() / alarms.mean() / root:,.0f}"
    return spacing, f"{delays.mean():.1f} ± {delays.std() / root:.1f}"


def data_folder():
    return Path(os.environ["EWMON_TEST_DATA"]) / "data"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=600, help="series of each family")
    count = parser.parse_args().series
    names = [*SIMULATED, *["real returns, shuffled"] * bool(os.environ.get("EWMON_TEST_DATA"))]
    with ProcessPoolExecutor() as pool:
        results = dict(zip(names, pool.map(partial(study, count=count), names), strict=True))
    for column, title in enumerate(["Observations per false alarm", "Observations to find the shift"]):
        methods = list(results[names[0]])
        print(f"\n{title}\n\n| series | {' | '.join(methods)} |\n| --- |{' ---: |' * len(methods)}")
        for name, row in results.items():
            print(f"| {name} | {' | '.join(row[method][column] for method in methods)} |")
