"""A paper on the two-sided extended EWMA chart for MAX(q,r), whose authors and title we do not know.
Table V: MAX(3,2). Its figures need a constant of 0.2, not the caption's 0.5, and a previous observation
of -5."""

from study import main, rebuild

EQUATION = "const=0.2,ma1=0.1,ma2=0.2,ma3=0.3,exog1=0.5,exog2=1"
SHIFTS = [0, 0.001, 0.003, 0.005, 0.01, 0.03, 0.05, 0.1, 0.3, 0.5]
COLUMNS = [
    (
        "ewma:lam=0.05",
        0.021829073,
        [370.0, 195.082, 100.608, 67.985, 37.814, 14.112, 8.961, 4.999, 2.314, 1.776],
    ),
    (
        "extended:lam1=0.05,lam2=0.015",
        0.00872182357,
        [370.0, 156.066, 72.701, 47.573, 25.751, 9.489, 6.054, 3.442, 1.708, 1.379],
    ),
    (
        "extended:lam1=0.05,lam2=0.045",
        0.005184488311,
        [370.0, 107.891, 44.974, 28.584, 15.165, 5.626, 3.665, 2.195, 1.266, 1.114],
    ),
]


def table():
    for chart, upper, printed in COLUMNS:
        rebuild(chart, upper, SHIFTS, printed, equation=EQUATION, lower=0.005, start=0.005, previous=-5)


if __name__ == "__main__":
    main(__doc__, table, model="max:q=2", chart="extended:lam1=0.05,lam2=0.015")
