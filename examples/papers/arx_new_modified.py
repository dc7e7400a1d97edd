"""Areepong and Sukparungsee, "Integral Equation Method for ARL on New Modified EWMA Chart in Change-Point
Detection Problems". Table 2: ARX(3,2), with the third AR coefficient at 0.3 and -0.3."""

from study import main, rebuild

CHART = "new_modified:lam=0.05,d1=3,d2=2"
SHIFTS = [0, 0.001, 0.003, 0.005, 0.01, 0.03, 0.05, 0.1, 0.2, 0.3]
COLUMNS = [
    (
        0.3,
        0.160329,
        [370.3964, 151.5942, 69.80943, 45.52333, 24.56818, 9.03358, 5.76221, 3.27882, 2.04161, 1.63968],
    ),
    (
        -0.3,
        0.292472,
        [370.9359, 164.8282, 78.38761, 51.60251, 28.05832, 10.33744, 6.57466, 3.70783, 2.27092, 1.79922],
    ),
]


def table():
    for ar3, upper, printed in COLUMNS:
        equation = f"const=1,ar1=0.1,ar2=0.2,ar3={ar3},exog1=0.5,exog2=1.5"
        rebuild(CHART, upper, SHIFTS, printed, equation=equation, start=0.1, previous=1)


if __name__ == "__main__":
    main(__doc__, table, model="arx:p=1", chart=CHART)
