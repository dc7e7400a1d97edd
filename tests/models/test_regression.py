import numpy as np
import pytest

from models.regression import Regression
from models.spec import ModelSpec
from monitor.charts import parse_spec


@pytest.mark.parametrize("length", [60, 1500])
@pytest.mark.parametrize(
    "spec",
    [
        "arx:p=2,trend=1",
        "armax:p=1,q=2",
        "sarfima:p=1,q=1",
        "sarfima:p=1,q=1,P=1,Q=1,s=4,d=0",
        "sarfima:p=1,P=1,s=4,D=0.2",
        "sarfima:q=1,s=4,D=1",
    ],
)
def test_residuals_are_the_innovations_of_the_equation_that_is_monitored(spec, length):
    chance = np.random.default_rng(length)
    series, column = 50 + 3 * chance.normal(size=length), chance.normal(size=length)
    regression = Regression(ModelSpec.build(*parse_spec(spec)), series, {"x": column})
    coefficients = regression.bounded(chance.uniform(-0.4, 0.4, regression.size))
    equation, skipped = regression.equation(coefficients), regression.skipped

    drive = equation.const + equation.trend * np.arange(1, length + 1) + equation.exog["x"] * column
    before = equation.at_rest(regression.mean(coefficients), 0.0)
    state = equation.carried(series[:skipped], np.zeros(skipped), before)
    innovations = equation.innovations(series[skipped:], drive[skipped:], state)
    assert regression.residuals(coefficients) * regression.scale == pytest.approx(innovations, abs=1e-9)
