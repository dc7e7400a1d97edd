import math

import numpy as np
import pytest

from monitor import limit, run_length
from monitor.charts import PARAMETERS, Chart
from monitor.runlength import exact
from monitor.runlength.calibration import paired_limit, upper_limit


def simulate_pair(chart, upper, runs):
    """The mean run length of an up and a down chart on one stream of uniforms, and its standard error."""
    rng, lengths = np.random.default_rng(0), []
    statistic, previous = np.full((2, runs), chart.start(1.0)), np.ones((2, runs))
    while statistic.size:
        uniform = rng.random(statistic.shape[1])
        scores = -np.log([uniform, 1 - uniform])
        statistic = chart.a * statistic + chart.b * scores - chart.c * previous - chart.reference
        going = statistic.max(axis=0) <= upper
        lengths.append(len(going) - going.sum())
        statistic, previous = np.maximum(statistic[:, going], chart.floor), scores[:, going]
    lengths = np.repeat(np.arange(1, len(lengths) + 1), lengths)
    return lengths.mean(), lengths.std() / math.sqrt(runs)


@pytest.mark.parametrize(
    ("spec", "arl0", "runs"),
    [
        *((kind, 5, 400_000) for kind in PARAMETERS),
        ("ewma", 2, 400_000),
        ("ewma", 40, 100_000),
        ("cusum:reference=1.1", 40, 100_000),
        ("ewma:lam=0.01", 370, 15_000),  # twice the target for each side would be 11% out
    ],
)
def test_a_pair_of_charts_has_the_arl0_asked_for(spec, arl0, runs):
    chart = Chart.parse(spec)
    mean, error = simulate_pair(chart, paired_limit(chart, arl0), runs)
    assert abs(mean - arl0) <= 4 * error


@pytest.mark.parametrize("kind", PARAMETERS)
@pytest.mark.parametrize("arl0", [5, 370, 1e9])
def test_limits_invert_run_lengths(kind, arl0):
    chart = Chart.parse(kind)
    assert exact.upper_arl(chart, upper_limit(chart, arl0)) == pytest.approx(arl0, rel=1e-7)
    assert exact.paired_arl(chart, paired_limit(chart, arl0)) == pytest.approx(arl0, rel=1e-4)


@pytest.mark.parametrize("arl0", [2, 370, 1e9])
def test_shewhart_limits_are_quantiles(arl0):
    assert paired_limit(Chart.parse("ewma:lam=1"), arl0) == pytest.approx(math.log(2 * arl0), rel=1e-6)
    both = limit("ewma:lam=1", arl0=arl0, watch="both")
    assert (both.lower, both.upper) == pytest.approx((-math.log1p(-0.5 / arl0), math.log(2 * arl0)), rel=1e-5)


def test_equal_tails_share_the_false_alarms():
    found = limit("ewma:lam=0.05", arl0=15, watch="both")
    rng, statistic, ups = np.random.default_rng(0), np.ones(100_000), 0
    while len(statistic):
        statistic = 0.95 * statistic + 0.05 * rng.exponential(size=len(statistic))
        ups += np.sum(statistic > found.upper)
        statistic = statistic[(found.lower <= statistic) & (statistic <= found.upper)]
    assert ups / 100_000 == pytest.approx(0.5, abs=4 * 0.0016)


def test_unbiased_limits_make_the_arl_longest_in_control():
    found = run_length("ewma:lam=0.1", [-0.001, 0, 0.001], arl0=370, tails="unbiased")
    assert found.arl[1] == pytest.approx(370, rel=1e-8)
    assert found.arl[0] < 370 > found.arl[2]
    # R spc 0.6.7, sewma.crit(0.1, 370, 2, sided="two", mode="unbiased"), whose own ARL0 there is 369.96.
    assert (found.lower, found.upper) == pytest.approx((0.52796065, 1.79140631), rel=3e-5)


def test_an_upper_limit_to_go_with_a_given_lower_one():
    found = run_length("extended", 0, lower=0.5, arl0=200)
    assert (found.lower, found.arl) == (0.5, [pytest.approx(200)])


def test_sigma_limits_report_their_real_arl0():
    found = limit("ewma:lam=1", limits="sigma:L=3", noise="normal")
    assert (found.lower, found.upper, found.arl0) == pytest.approx((-3, 3, 1 / math.erfc(3 / math.sqrt(2))))
    assert limit("ewma:lam=1", limits="sigma:L=3").arl0 == pytest.approx(math.exp(4))


@pytest.mark.parametrize(
    ("chart", "options", "cause"),
    [
        ("ewma", {"arl0": 1.9}, "from 2 to 1e9"),
        ("ewma", {"arl0": 2e9}, "from 2 to 1e9"),
        ("ewma:lam=1e-300", {}, "from 1e-6"),
        ("cusum", {"arl0": 4}, "cannot signal as often"),
        ("cusum", {"watch": "both"}, "only sees rises"),
        ("ewma", {"lower": 0.9}, "lower limit alone"),
        ("ewma", {"tails": "unbiased", "watch": "up"}, "need watch=both"),
        ("modified", {"tails": "unbiased"}, "found no two limits"),
    ],
)
def test_limits_that_do_not_exist_are_refused_by_name(chart, options, cause):
    with pytest.raises(ValueError, match=cause):
        limit(chart, **options)
