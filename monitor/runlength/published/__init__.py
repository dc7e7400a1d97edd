"""The papers' formulas, as printed. They are not run lengths: see docs/published-formula.md."""

from monitor.runlength.published.formula import Case, offset, quantile, sdrl, upper_limit
from monitor.runlength.published.quadrature import RULES, numerical_arl

__all__ = ["RULES", "Case", "numerical_arl", "offset", "quantile", "sdrl", "upper_limit"]
