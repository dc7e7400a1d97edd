"""Peerajit and Areepong (2026), "Integral Equation Solutions to Approximate the Average Run Length of a
Long-Memory Seasonal Autoregressive Fractionally Integrated Moving Average Process on an EWMA Control
Chart", doi:10.48084/etasr.18603. Appendix Table I, model 1. The constant of 2 is inferred from the
printed figures."""

from study import main, rebuild

EQUATION = "const=2,ar1=0.1,d=0.1,ma1=0.1,sar1=0.1,sma1=0.1,s=12"
SHIFTS = [0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9]
COLUMNS = [
    (0.05, 1.3157e-08, [370.0, 21.571, 3.199, 1.369, 1.086, 1.025, 1.009]),
    (0.1, 0.000555849, [370.001, 75.695, 22.605, 8.994, 4.532, 2.782, 1.995]),
    (0.15, 0.01090883, [370.0, 82.65, 29.526, 13.732, 7.658, 4.893, 3.473]),
]


def table():
    for lam, upper, printed in COLUMNS:
        rebuild(f"ewma:lam={lam}", upper, SHIFTS, printed, equation=EQUATION, start=1, previous=1)


if __name__ == "__main__":
    main(__doc__, table, model="sarfima:p=1,q=1,P=1,Q=1,s=12", chart="ewma:lam=0.1", takes_exog=False)
