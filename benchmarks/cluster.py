"""5000 series in two shards on three NATS servers, with a daemon, a server and the publisher killed in turn.

The alerts are compared with those of one undisturbed daemon on SQLite. It exits 1 if they differ.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

from monitor import Monitor

sys.path.append(str(Path(__file__).resolve().parents[1]))

from tests.cluster.drill import Drill
from tests.cluster.rig import NATS_SERVER


def main(folder, asked):
    history = 1e3 + np.random.default_rng(0).laplace(size=1000).cumsum()
    saved = Monitor.fit(history).to_json()
    outcome = Drill(folder, saved, history[-1], asked.series, asked.rows, asked.lease).run(asked.seconds)
    expected, stored, delivered = map(set, (outcome.expected, outcome.stored, outcome.delivered))
    judged = [(each["monitored"], each["duplicates"], each["out_of_order"]) for each in outcome.statuses]
    faults = {
        "alerts lost": len(expected - (stored & delivered)),
        "alerts that it alone raised": len((stored | delivered) - expected),
        "series with a reading lost or doubled": sum(each != (asked.rows, 0, 0) for each in judged),
    }
    readings = asked.series * asked.rows
    figures = {
        "series": asked.series,
        "readings": readings,
        "alerts of one undisturbed daemon": len(expected),
        "alerts of the cluster": len(outcome.stored),
        **faults,
        "deliveries repeated": len(outcome.delivered) - len(delivered),
        **{
            f"seconds to a new alert, {name} killed": round(seconds, 1)
            for name, seconds in outcome.recoveries.items()
        },
        "stream bytes a reading, one replica": round(outcome.sizes["readings"] / readings, 1),
        f"bucket bytes a series after {asked.rows} readings, one replica": round(
            outcome.sizes["state"] / asked.series
        ),
    }
    for label, figure in figures.items():
        print(f"{label:<56}{figure:>12,}")
    return any(faults.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=5000)
    parser.add_argument("--rows", type=int, default=100, help="readings of each series")
    parser.add_argument("--seconds", type=float, default=40, help="over which the readings come")
    parser.add_argument("--lease", default="5s")
    arguments = parser.parse_args()
    if not NATS_SERVER:
        sys.exit("This needs nats-server.")
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch), arguments))
