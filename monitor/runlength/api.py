"""Design a chart, or check a paper. Charts are written as text, and options are those of the commands."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

from monitor.charts import PARAMETERS, Chart
from monitor.runlength import measures, optimum
from monitor.runlength.methods import Method, Request
from monitor.runlength.noise import NOISES, Exponential, Normal
from monitor.runlength.results import Compared, Comparison, Design, Limits, RunLengths
from monitor.runlength.settings import OMITTED, QUARTILES, USUAL_SHIFTS, Settings, number, numbers

Numbers = float | str | Iterable[float]

_MOST_CHARTS = 20
_OFF_STANDARD = ("sigmas", "lower", "has_model", "offset", "noise_mean")


def limit(chart: str = "ewma", **options: Any) -> Limits:
    """The limits that give an in-control ARL of `arl0`.

    >>> round(limit("ewma:lam=0.1", arl0=370).upper, 6)
    1.667314
    """
    return Method.of(_chart(chart), Settings.parse(options, OMITTED["limit"])).limits()


def run_length(
    chart: str = "ewma",
    shifts: Numbers = USUAL_SHIFTS,
    *,
    quantiles: Numbers = QUARTILES,
    survival: Numbers = (),
    steady_state: bool = False,
    **options: Any,
) -> RunLengths:
    """Run lengths at the limits `lower` and `upper`, or at those that `arl0` or `limits` sets.

    >>> [round(arl, 1) for arl in run_length("ewma:lam=0.1", [0, 0.5], upper=1.667314).arl]
    [370.0, 25.8]
    """
    settings = Settings.parse(options)
    method = Method.of(_chart(chart), settings)
    probabilities, counts = numbers("quantiles", quantiles), numbers("survival", survival)
    if not all(1e-9 <= probability <= 1 - 1e-9 for probability in probabilities):
        raise ValueError("quantiles: each should be a probability between 0 and 1")
    if not all(count >= 0 and count.is_integer() for count in counts):
        raise ValueError("survival: each should be a whole number of observations")
    request = Request(_shifts(shifts, method), probabilities, [int(count) for count in counts], steady_state)
    if settings.arl0 is not None or settings.limits is not None:
        return _at_own_limits(method, request)
    if settings.lower is None and settings.upper is None:
        raise ValueError("give the chart's limits (upper, lower or both), or an arl0 to set them for")
    return method.run_lengths((settings.lower, settings.upper), request)


def compare(charts: str | Iterable[str] = (), shifts: Numbers = USUAL_SHIFTS, **options: Any) -> Comparison:
    """Charts (by default, one of each kind) with the same ARL0, across shifts.

    The summary measures are over the shifts other than 0.

    >>> [round(each.arl[0], 1) for each in compare(["ewma:lam=0.1", "modified:lam=0.1,k=1"], 0.5).charts]
    [25.8, 52.6]
    """
    settings = Settings.parse(options, OMITTED["compare"])
    chosen = [_chart(chart) for chart in _listed(charts)]
    if not chosen:
        # The default CUSUM sees only rises, and its reference is for true limits on standard noise.
        with_cusum = Method.of(Chart.parse("ewma"), settings).watch == "up" and not (
            settings.method == "published" or any(getattr(settings, name) for name in _OFF_STANDARD)
        )
        chosen = [Chart.parse(kind) for kind in PARAMETERS if kind != "cusum" or with_cusum]
    if any(chart.is_cusum for chart in chosen):
        settings = replace(settings, watch=settings.watch or "up")
    methods = [Method.of(chart, settings) for chart in dict.fromkeys(chosen)]
    request = Request(_shifts(shifts, methods[0]), numbers("quantiles", QUARTILES))
    if not any(request.shifts):
        raise ValueError("shifts: give at least one other than 0 to compare the charts at")
    results = [_at_own_limits(method, request) for method in methods]

    def shifted(figures: Sequence[float]) -> list[float]:
        return [figure for figure, shift in zip(figures, request.shifts, strict=True) if shift]

    every_arl = [shifted(result.arl) for result in results]
    return Comparison(
        [
            Compared(
                **vars(result),
                earl=fmean(arl),
                esdrl=fmean(shifted(result.sdrl)),
                rmi=measures.rmi(arl, every_arl),
                aeql=measures.aeql(shifted(request.shifts), arl),
            )
            for result, arl in zip(results, every_arl, strict=True)
        ]
    )


def design(shift: float, charts: str | Iterable[str] = (), **options: Any) -> Design:
    """The chart and parameters that find `shift` soonest in the steady state, among these kinds of chart.

    >>> design(1, "ewma", noise="normal").chart[:13]
    'ewma:lam=0.14'
    """
    settings, shift = Settings.parse(options, OMITTED["design"]), number("shift", shift)
    kinds = list(dict.fromkeys(str(kind).strip().lower() for kind in _listed(charts)))
    for kind in set(kinds) - set(PARAMETERS):
        raise ValueError(
            f"design chooses the parameters: give a kind ({', '.join(PARAMETERS)}), not {kind!r}"
        )
    one_sided = settings.tails == "equal" and (settings.noise == "exponential" or "cusum" in kinds)
    watch = settings.watch or (("up" if shift > 0 else "down") if one_sided else "both")
    if not shift:
        raise ValueError("shift: give the change to find, which cannot be 0")
    if watch == ("down" if shift > 0 else "up"):
        raise ValueError(f"shift: a chart that watches {watch} cannot find a shift of {shift:g}")
    if settings.tails == "unbiased" and watch != "both":
        raise ValueError("tails: unbiased limits need watch=both")
    goal = optimum.Goal(NOISES[settings.noise], shift, settings.target, watch, settings.tails == "unbiased")
    return optimum.best(goal, kinds or [kind for kind in PARAMETERS if kind != "cusum" or watch == "up"])


def _at_own_limits(method: Method, request: Request) -> RunLengths:
    found = method.limits()
    result = method.run_lengths((found.lower, found.upper), request)
    return replace(result, notes=result.notes or found.notes)


def _chart(text: str) -> Chart:
    if not isinstance(text, str):
        raise ValueError(f"chart: {text!r} should be text, such as 'ewma:lam=0.1'")
    return Chart.parse(text)


def _listed(charts: str | Iterable[str]) -> list[str]:
    listed = [charts] if isinstance(charts, str) else list(charts)
    if len(listed) > _MOST_CHARTS:
        raise ValueError(f"give at most {_MOST_CHARTS} charts, not {len(listed)}")
    return listed


def _shifts(given: Numbers, method: Method) -> list[float]:
    shifts = numbers("shifts", given)
    if not shifts:
        raise ValueError("shifts: give at least one")
    scaled = method.input.is_exponential or method.settings.method == "published"
    for shift in shifts:
        (Exponential() if scaled else Normal()).shifted(shift)
    return shifts
