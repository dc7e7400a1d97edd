"""Supharakonsakun and Areepong (2021), "Design and Application of a Modified EWMA Control Chart for
Monitoring Process Mean", doi:10.14416/j.asep.2021.06.007. Table 2: ARX(1,1) with a trend, on the EWMA and
modified charts."""

from study import main, rebuild

EQUATION = "const=3,trend=0.5,ar1=0.6,exog1=1"
SHIFTS = [0, 0.001, 0.003, 0.005, 0.01, 0.03, 0.05, 0.1, 0.3, 0.5]
COLUMNS = [
    (
        "ewma:lam=0.2",
        0.0010631,
        [370.1585, 352.0042, 320.0796, 292.9218, 240.0306, 131.6109, 85.0015, 38.6232, 6.6403, 2.7066],
    ),
    (
        "modified:lam=0.2,k=1",
        0.0167697,
        [370.118, 184.4809, 92.146, 61.4407, 33.5623, 12.0228, 7.401, 3.8972, 1.6659, 1.296],
    ),
    (
        "modified:lam=0.2,k=2",
        0.0332132,
        [370.2023, 158.227, 73.9476, 48.356, 26.0623, 9.4142, 5.9017, 3.2466, 1.5415, 1.2496],
    ),
]


def table():
    for chart, upper, printed in COLUMNS:
        rebuild(chart, upper, SHIFTS, printed, equation=EQUATION, start=1, previous=1)


if __name__ == "__main__":
    main(__doc__, table, model="arx:p=1,trend=1", chart="modified:lam=0.2,k=1")
