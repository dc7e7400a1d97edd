"""Silpakob, Areepong, Sukparungsee and Sunthornwat, "Exact Average Run Length Evaluation for an
ARMAX(p,q,r) Process Running on a Modified EWMA Control Chart". Table III: ARMAX(1,1,1), on the CUSUM,
EWMA and modified charts. The EWMA's figures need a limit of 1.266e-8, where 1.266e-7 is printed."""

from study import main, rebuild

EQUATION = "const=2,ar1=0.2,ma1=0.2,exog1=0.1"
SHIFTS = [0, 0.001, 0.005, 0.01, 0.05, 0.1, 0.3, 0.5]
COLUMNS = [
    ("cusum:reference=5", 3.1466, [370, 367.719, 358.654, 347.731, 274.357, 208.949, 86.574, 45.429]),
    ("ewma:lam=0.05", 1.266e-08, [370, 361.985, 331.615, 297.502, 129.684, 50.275, 3.18, 1.217]),
    ("modified:lam=0.05,k=2", 0.6689124, [370, 235.469, 96.192, 55.503, 13.087, 6.984, 2.847, 2.039]),
]


def table():
    for chart, upper, printed in COLUMNS:
        rebuild(chart, upper, SHIFTS, printed, equation=EQUATION, start=1, previous=1)


if __name__ == "__main__":
    main(__doc__, table, model="armax:p=1,q=1", chart="modified:lam=0.05,k=1")
