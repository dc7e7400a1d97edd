"""Fit a history: repair it, choose what was left to `auto`, estimate, and test the residuals."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from models.breaks import warn_of_break, warn_of_repairs
from models.choose_noise import Noise, choose_noise
from models.choose_orders import choose_orders
from models.choose_transform import choose_transform, exog_transform
from models.cleaning import clean
from models.edge import fit_edge
from models.equation import Array
from models.estimate import Estimate, estimate, standard_errors
from models.exogenous import Regressor, refuse_collinear
from models.goodness import ljung_box
from models.model import Model
from models.noise import Exponential
from models.regression import Regression
from models.remarks import Remarks
from models.robust import GROSS, usual_size
from models.spec import ModelSpec
from models.tracker import Tracker
from models.transforms import Transform

SHORTEST_HISTORY, LONGEST_HISTORY = 20, 100_000
_SHORT_HISTORY = 200
_SPARE_RESIDUALS = 10
_LONGEST_SETTLING = 10


@dataclass(frozen=True)
class Request:
    """The options that shape a model; `spec` is None for `auto`."""

    spec: ModelSpec | None = None
    transform: str = "auto"
    noise: str = "auto"
    volatility: str = "auto"
    exog_lags: tuple[int, ...] = (0,)


@dataclass(frozen=True)
class Fit:
    """A model, a tracker that has read the history, and the history as the model saw it."""

    model: Model
    tracker: Tracker
    recent_exog: list[list[float]]
    modelled: Array
    noise: Array
    exog_effects: Array


def fit(history: Array, exog: Mapping[str, Array], request: Request, remarks: Remarks) -> Fit:
    """From finite values; raises ValueError with the cause when they cannot be modelled."""
    _refuse_unusable(history, exog, request)
    cleaned = clean(history)
    warn_of_repairs(cleaned, remarks)
    values = cleaned.values
    _refuse_noiseless(values)
    transform, trend = _settle_transform(values, exog, request, remarks)
    regressors = _regressors(values, exog, transform, request.exog_lags, remarks)

    first = max([transform.differences, *(regressor.reach for regressor in regressors)])
    modelled = transform.apply(values)[first:]
    columns = {
        name: column[first:] for each in regressors for name, column in each.columns(exog[each.name]).items()
    }
    refuse_collinear(columns, trend)
    tame = _without_jumps(modelled) if transform.differences else modelled
    spec = request.spec
    if spec is None:
        spec, reason = choose_orders(tame, columns, trend)
        remarks.note(f"Model {spec.label(len(columns))}: {reason}.")
    regression = Regression(spec, tame, columns)
    _refuse_too_many_terms(regression, len(history))

    found = estimate(regression)
    skipped, scale = regression.skipped, regression.scale
    jumps = (modelled - tame)[skipped:]
    residuals = regression.residuals(found.coefficients) * scale + jumps
    if not usual_size(residuals) > 1e-6 * scale:
        raise ValueError("the model predicts the history exactly, so there is no noise to set limits from")
    edge = fit_edge(regression, found.coefficients)
    noise = choose_noise(residuals, edge, regression, request.noise, request.volatility, remarks)
    warn_of_break(residuals, noise.values, first + skipped, remarks)

    coefficients, lowest = (edge.coefficients, edge.edge) if noise.at_edge else (found.coefficients, 0.0)
    equation = regression.equation(coefficients, lowest)
    innovations = (regression.residuals(coefficients) - lowest) * scale
    settling = min(max(equation.memory(0.01, _LONGEST_SETTLING), 1), _LONGEST_SETTLING)
    model = Model(
        spec,
        transform,
        regressors,
        equation,
        noise.garch,
        noise.law,
        noise.ordinary,
        settling,
        len(residuals),
        {},
    )
    errors = innovations + jumps - noise.law.moments[0] * noise.at_edge
    model = replace(model, findings=_findings(model, regression, found, noise, values, errors, remarks))

    effects = sum((equation.exog[name] * column for name, column in columns.items()), np.zeros(len(tame)))
    at_rest = equation.at_rest(regression.mean(coefficients), -lowest * scale)
    lagged = np.concatenate([np.full(skipped, -lowest * scale), innovations])
    tracker = Tracker(
        model,
        {
            "time": len(tame) - 1,
            "variance": noise.variances[-2],
            "anchor": transform.levels(values)[-2] * transform.differences,
            "carried": equation.carried(tame[:-1], lagged[:-1], at_rest),
        },
    )
    # The last reading goes in unrepaired, so that one that is wild is held as it would be live.
    tracker.step(float(history[-1]), float(effects[-1]))
    recent = [
        each.transform.levels(exog[each.name])[len(values) - each.reach :].tolist() for each in regressors
    ]
    return Fit(
        model, tracker, recent, modelled, innovations + jumps if noise.at_edge else noise.values, effects
    )


def _refuse_unusable(history: Array, exog: Mapping[str, Array], request: Request) -> None:
    terms = len(exog) * len(request.exog_lags)
    needed = SHORTEST_HISTORY + max(terms - 2, 0) + max(request.exog_lags) * bool(exog)
    if len(history) < needed:
        raise ValueError(
            f"the history is too short: it has {len(history)} usable values and needs at least {needed}"
        )
    largest = max(np.abs(column).max() for column in [history, *exog.values()])
    if largest > 1e100 or 0 < np.abs(history).max() < 1e-100:
        raise ValueError("the history's values are outside 1e-100 to 1e100 in size: rescale them")
    _refuse_noiseless(history)
    refuse_collinear(exog, request.spec is not None and request.spec.trend)


def _refuse_noiseless(values: Array) -> None:
    rounding = 1e-12 * np.abs(values).max()
    if np.ptp(values) <= rounding:
        raise ValueError(
            f"the history is constant at {values[0]:g}, so there is no noise to set limits from: "
            "choose a stretch in which the price moves"
        )
    if np.ptp(np.diff(values)) <= rounding or (
        (values > 0).all() and np.ptp(np.diff(np.log(values))) <= 1e-12
    ):
        raise ValueError("the history changes at a constant rate, so there is no noise to set limits from")


def _refuse_too_many_terms(regression: Regression, length: int) -> None:
    # A seasonal term needs two whole periods beyond those that only serve as lags.
    spec = regression.spec
    seasons = (spec.Q + 1) * spec.s if spec.P or spec.Q or spec.D else 0
    needed = regression.skipped + max(regression.size + _SPARE_RESIDUALS, seasons + regression.size)
    if len(regression.series) < needed:
        raise ValueError(
            f"the history is too short for {spec.label(len(regression.exog))}: it has {length} usable values "
            f"and needs at least {needed + length - len(regression.series)}. Choose a smaller model"
        )


def _settle_transform(
    values: Array, exog: Mapping[str, Array], request: Request, remarks: Remarks
) -> tuple[Transform, bool]:
    asked_trend = request.spec.trend if request.spec else None
    transform = Transform(request.transform)
    if transform.logs and (values <= 0).any():
        position = int(np.argmax(values <= 0))
        raise ValueError(
            f"transform={transform.name} needs values above zero, but {remarks.when(position)} "
            f"has {values[position]:g}: use transform=diff"
        )
    if request.transform != "auto" and (asked_trend is not None or transform.differences):
        return transform, bool(asked_trend)
    chosen, trend, reason = choose_transform(values, exog, asked_trend)
    if request.transform != "auto":
        return transform, trend
    remarks.note(f"Transform {chosen.name}: {reason}.")
    return chosen, trend or bool(asked_trend)


def _regressors(
    values: Array, exog: Mapping[str, Array], transform: Transform, lags: tuple[int, ...], remarks: Remarks
) -> tuple[Regressor, ...]:
    modelled = transform.apply(values)
    chosen = [
        Regressor(name, exog_transform(column, modelled, transform), lags) for name, column in exog.items()
    ]
    for regressor in chosen:
        if transform.name != "none":
            remarks.note(
                f"Exogenous column {regressor.name} enters with transform {regressor.transform.name}."
            )
    return tuple(chosen)


def _without_jumps(changes: Array) -> Array:
    """As the tracker does, keep gross changes out of the lags, and so out of the coefficients."""
    centre = np.median(changes)
    return np.where(np.abs(changes - centre) > GROSS * usual_size(changes), centre, changes)


def _findings(
    model: Model,
    regression: Regression,
    found: Estimate,
    noise: Noise,
    values: Array,
    errors: Array,
    remarks: Remarks,
) -> dict[str, Any]:
    count, parameters = len(errors), regression.size + 1
    log_likelihood = found.log_likelihood - count * math.log(regression.scale)
    if noise.at_edge and isinstance(noise.law, Exponential):
        log_likelihood = -count * (math.log(noise.law.mean) + 1)
    actual = values[-count:]
    misses = actual - model.transform.readings(model.transform.levels(actual) - errors)
    independence = ljung_box(noise.values, model.dynamic_terms)
    boundary = regression.on_boundary(found.coefficients)

    if boundary:
        remarks.warn(
            f"These estimates sit on a boundary of the model, and have no standard error: {', '.join(boundary)}. "
            "A smaller model, or transform=logdiff, may suit the history better."
        )
    if independence.p_value < 0.01:
        remarks.warn(
            f"The residuals are still correlated (Ljung-Box p={independence.p_value:.1g}), "
            "so the false-alarm rate may be off."
        )
    if len(values) < _SHORT_HISTORY:
        remarks.warn(
            f"The history is short ({len(values)} values), so the real false-alarm rate can be far from the "
            "target. A longer history or guarantee=0.9 guards against that."
        )
    tests: dict[str, Any] = {
        reading: {name: asdict(test) for name, test in pair.items()} for reading, pair in noise.tests.items()
    }
    return {
        "observations": len(values),
        "standard_errors": standard_errors(regression, found),
        "on_boundary": boundary,
        "log_likelihood": log_likelihood,
        "aic": 2 * parameters - 2 * log_likelihood,
        "bic": math.log(count) * parameters - 2 * log_likelihood,
        "rmse": float(np.sqrt(np.mean(misses**2))),
        "mape": float(100 * np.mean(np.abs(misses / actual))) if actual.all() else None,
        "tests": tests | {"ljung_box": asdict(independence), "arch": asdict(noise.clustering)},
    }
