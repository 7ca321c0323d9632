"""One prediction beside one estimate."""

import math

from edgesim.results.records import Comparison, Verdict
from edgesim.simulation.sizing.targets import SURE
from edgesim.simulation.statistics.intervals import Estimate
from edgesim.validation.expectations import Expectation

_LEAST_GROWTH = 1.5
"""A run that is only a little longer would be inconclusive as likely as not."""


def verdict(predicted: float, band: float, low: float, high: float) -> Verdict:
    """Whether the interval lies inside `predicted` ± `band`, wholly outside it, or neither."""
    if predicted == math.inf:  # an overloaded link
        return "disagrees" if high < math.inf else "inconclusive"
    if predicted - band <= low and high <= predicted + band:
        return "agrees"
    if high < predicted - band or predicted + band < low:
        return "disagrees"
    return "inconclusive"


def compare(expectation: Expectation, estimate: Estimate, requests: int = 0) -> Comparison:
    """Judge `estimate`, which took `requests`."""
    target = expectation.target
    refined = expectation.refined
    judged = verdict(target.predicted, target.band, estimate.low, estimate.high)
    extras: dict[str, float | int | bool] = {}
    if estimate.unstable:
        judged = "disagrees"
        extras["unstable"] = True
    if math.isfinite(refined):
        extras["refined"] = refined
    if judged == "inconclusive" and requests:
        needed = requests * max(target.growth_to_settle(estimate, SURE), _LEAST_GROWTH)
        if needed < 1e18:
            extras["requests_to_settle"] = int(float(f"{needed:.2g}"))
    metrics = {
        "predicted": target.predicted,
        "simulated": estimate.value,
        "low": estimate.low,
        "high": estimate.high,
    }
    finite = {key: value if math.isfinite(value) else None for key, value in metrics.items()}
    return Comparison.model_validate({**finite, "verdict": judged, **extras})


def complement(shares: Comparison) -> Comparison:
    """The same comparison, for one minus the share."""
    values = {
        "predicted": shares.predicted,
        "simulated": shares.simulated,
        "low": shares.high,
        "high": shares.low,
    }
    return shares.model_copy(update={k: None if v is None else 1 - v for k, v in values.items()})
