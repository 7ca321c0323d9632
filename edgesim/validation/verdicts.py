"""One prediction beside one estimate."""

import math

from edgesim.results.records import Comparison, Verdict
from edgesim.simulation.statistics.intervals import Estimate


def verdict(predicted: float, band: float, low: float, high: float) -> Verdict:
    """Whether the interval lies inside `predicted` ± `band`, wholly outside it, or neither."""
    if predicted - band <= low and high <= predicted + band:
        return "agrees"
    if high < predicted - band or predicted + band < low:
        return "disagrees"
    return "inconclusive"


def compare(
    predicted: float, band: float, estimate: Estimate, requests: int = 0, refined: float = math.nan
) -> Comparison:
    """Judge `estimate`, which took `requests`, against `predicted` ± `band`."""
    judged = verdict(predicted, band, estimate.low, estimate.high)
    extras: dict[str, float | int | bool] = {}
    if estimate.unstable:
        judged, extras["unstable"] = "disagrees", True
    if math.isfinite(refined):
        extras["refined"] = refined
    if judged == "inconclusive" and requests:
        # Suppose that the model is right, unless the interval already says that it is not.
        plausible = estimate.low <= predicted <= estimate.high
        distance = band if plausible else abs(abs(estimate.value - predicted) - band)
        needed = requests * max(estimate.growth_to_fit(distance), 1.5)
        if needed < 1e18:
            extras["requests_to_settle"] = int(float(f"{needed:.2g}"))
    metrics = {
        "predicted": predicted,
        "simulated": estimate.value,
        "low": estimate.low,
        "high": estimate.high,
    }
    finite = {key: value if math.isfinite(value) else None for key, value in metrics.items()}
    return Comparison.model_validate({**finite, "verdict": judged, **extras})
