import json
import math
from pathlib import Path
from statistics import fmean

import numpy as np
import pytest

from monitor import limit, run_length
from monitor.charts import Chart
from monitor.runlength import measures, published

PAPERS = json.loads(Path(__file__).with_name("published.json").read_text())
COLUMNS = [dict(zip(PAPERS["fields"], row, strict=True)) for row in PAPERS["columns"]]
FROZEN = ("offset", "start", "previous", "noise_mean", "lower")


def pick(column, *names):
    return {name: column[name] for name in names}


@pytest.mark.parametrize("column", COLUMNS, ids=lambda column: column["id"])
def test_printed_column(column):
    chart = Chart.parse(column["chart"])
    case = published.Case(chart, upper=column["upper"], **pick(column, *FROZEN))
    for shift, printed in zip(PAPERS["shift_lists"][column["shifts"]], column["arl"], strict=True):
        shifted = case.shifted(shift)
        assert shifted.arl == pytest.approx(printed, rel=column["rel_tol"])
        for rule in published.RULES:
            assert published.numerical_arl(shifted, rule) == pytest.approx(shifted.arl, rel=1e-6)
    upper = published.upper_limit(chart, case.arl, **pick(column, *FROZEN))
    assert upper == pytest.approx(column["upper"], rel=1e-8, abs=0)

    # The same from the paper's model, with the true run length beside it.
    model = pick(column, "equation", "frozen", "start", "previous", "noise_mean", "lower", "upper")
    found = run_length(column["chart"], 0, method="published", runs=1000, **model)
    assert found.arl[0] == pytest.approx(case.arl, rel=1e-6)
    assert not found.conditions_hold
    # Both figures are simulated, the other from 2000 runs; the 0.005 is for a rare second observation.
    assert abs(found.true_arl[0] - column["simulated_arl0"]) <= 5 * found.standard_error[0] + 0.005


@pytest.mark.parametrize(("measure", "inputs", "value", "tolerance"), PAPERS["measures"])
def test_printed_summary_measure(measure, inputs, value, tolerance):
    compute = {
        "earl": lambda arl: fmean(arl),
        "esdrl": lambda arl: fmean(map(published.sdrl, arl)),
        "sdrl": published.sdrl,
        "rmi": measures.rmi,
        "aeql": measures.aeql,
    }
    assert compute[measure](**inputs) == pytest.approx(value, abs=tolerance)


@pytest.mark.parametrize(
    ("rule", "places", "weights"),
    [
        ("midpoint", [1 / 6, 1 / 2, 5 / 6], [1 / 3] * 3),
        ("trapezoid", [0, 1 / 2, 1], [1 / 4, 1 / 2, 1 / 4]),
        ("simpson", [0, 1 / 2, 1], [1 / 6, 2 / 3, 1 / 6]),
        ("gauss", [0.5 - 0.15**0.5, 0.5, 0.5 + 0.15**0.5], [5 / 18, 4 / 9, 5 / 18]),
    ],
)
def test_the_nie_and_the_contraction_constant_come_from_the_papers_full_system(rule, places, weights):
    chart = Chart.parse("modified:lam=0.3,k=1")
    case = published.Case(chart, 0.1, 0.9, offset=0.5, start=0.4, previous=1.5, noise_mean=2)
    nodes = 0.1 + 0.8 * np.array(places)
    noise = (nodes - chart.a * np.append(nodes, [0.9, 0.4])[:, None] + chart.c * 1.5) / chart.b - 0.5
    kernel = 0.8 * np.array(weights) * np.exp(-noise / 2) / 2 / chart.b
    solved = 1 + kernel[4] @ np.linalg.solve(np.eye(3) - kernel[:3], np.ones(3))
    assert published.numerical_arl(case, rule, nodes=3) == pytest.approx(solved, rel=1e-12)
    assert case.contraction == pytest.approx(kernel[3].sum(), rel=0.003)


@pytest.mark.parametrize(
    ("chart", "given"),
    [
        ("cusum:reference=5", {"upper": 2.5, "offset": 2.1, "start": 1}),
        ("ewma:lam=0.9", {"lower": 0.7, "upper": 4, "offset": 0.2, "start": 1, "noise_mean": 2}),
    ],
)
def test_the_formula_is_true_where_its_conditions_hold(chart, given):
    found = run_length(chart, [0, 0.5], method="published", **given)
    assert (found.conditions_hold, found.notes) == (True, [])
    assert found.arl == pytest.approx(found.true_arl, rel=1e-9)
    assert max(found.contraction) < 1


def test_sdrl_quartiles_and_percentage_difference():
    given = {"upper": 0.6689124, "offset": 2.1, "start": 1, "previous": 1, "nie": "midpoint", "nodes": 4}
    found = run_length("modified:lam=0.05,k=2", 0, method="published", **given)
    (arl,), rough = found.arl, found.nie["midpoint"]
    assert found.sdrl == [pytest.approx(math.sqrt(arl * (arl - 1)))]
    assert found.quantiles[0.5] == [pytest.approx(arl * math.log(2))]
    assert 1e-4 < rough["percent_difference"][0] == pytest.approx(100 * abs(rough["arl"][0] - arl) / arl)


def test_beyond_the_pole_there_is_no_figure_but_the_true_one():
    found = run_length("ewma", 0, method="published", upper=1.667314101272, nie="gauss")
    assert math.isnan(found.arl[0]) and math.isnan(found.nie["gauss"]["arl"][0])
    assert found.true_arl == [pytest.approx(370)]
    assert "past its pole" in found.notes[1]


def test_a_published_limit_comes_with_its_true_arl0():
    found = limit("ewma:lam=0.05", method="published", offset=2.1, start=1, previous=1)
    assert found.upper == pytest.approx(1.266e-8, rel=2e-4)
    assert (found.arl0, found.true_arl0, found.conditions_hold) == (370, 1, False)


@pytest.mark.parametrize(("chart", "given"), [("ewma", {"offset": 2000}), ("cusum:reference=1.5", {})])
def test_a_nominal_arl0_out_of_the_formulas_reach_is_refused(chart, given):
    with pytest.raises(ValueError, match="no upper limit"):
        limit(chart, method="published", **given)
