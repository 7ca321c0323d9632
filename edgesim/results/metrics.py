"""The one table of metrics: what each is called, its unit, its band, and where it is shown.

A metric's name is also that of its field in `records`. Tables, the page and the summary show the
metrics in the order of `METRICS`.
"""

from typing import NamedTuple

from edgesim.results.bands import Band, ratio_band, relative_band, success_band, unavailability_band

SHARE = "%"
"""The unit of a share, which is stored from 0 to 1 and shown in percent."""
WITH_FAILURES = "_with_failures"
"""Ends the name of a metric where it must be told from the same one without failures."""


class Metric(NamedTuple):
    """How one metric is judged and shown."""

    label: str
    unit: str = ""
    band: Band = relative_band
    """How far a measurement may lie from the prediction, and still agree."""
    heading: str = ""
    """Of its column in the page's tables. Without one, it is only in the files."""
    row: str = ""
    """Of its row for each class in the terminal's summary, if it has one."""


METRICS = {
    "response_time": Metric("mean response time", "ms", heading="Mean (ms)", row="response"),
    "processing_delay": Metric("processing delay", "ms"),
    "p99": Metric("p99", "ms", heading="p99 (ms)"),
    "miss_ratio": Metric("miss ratio", SHARE, ratio_band, heading="Miss ratio", row="miss ratio"),
    "availability": Metric("availability", SHARE, heading="Available", row="unavailable"),
    "deadline_violation": Metric("deadline violation", "ms"),
    "energy": Metric("energy", "W"),
    "busy": Metric("busy", SHARE, ratio_band, heading="Busy"),
    "throughput": Metric("throughput", "/ms", heading="Served (/ms)"),
    "served": Metric("served", SHARE, success_band),
    "on_time": Metric("on time", SHARE, success_band, heading="On time", row="on time"),
    "utilisation": Metric("utilisation", SHARE, ratio_band),
    "waiting": Metric("waiting", "ms"),
    # The same under failures, where that is shown on its own.
    "energy_with_failures": Metric("energy, with failures", "W"),
    "busy_with_failures": Metric("busy, with failures", SHARE, heading="Busy with failures"),
    "served_with_failures": Metric("served, with failures", SHARE, row="served*"),
    "on_time_with_failures": Metric(
        "on time, with failures", SHARE, heading="On time with failures", row="on time*"
    ),
    # Availability is judged by what it lacks, which keeps its digits however small it is.
    "unavailability": Metric("unavailability", SHARE, unavailability_band),
    # What describes a plan or a run, and is compared with nothing.
    "late_or_lost": Metric("late or lost", SHARE),
    "late_share": Metric("late requests", SHARE),
    "busiest_link": Metric("utilisation of the busiest link", SHARE),
    "targets_kept": Metric("targets kept"),
    "shortfall": Metric("shortfall of the targets", SHARE),
    "gap": Metric("gap", "ms"),
    "placement_seconds": Metric("time to place", "s"),
}


def metric_of(name: str) -> Metric:
    """Any other name, such as a plug-in's objective, is a plain number."""
    return METRICS.get(name) or Metric(name)


def is_share(name: str) -> bool:
    """Whether it is shown in percent."""
    return metric_of(name).unit == SHARE
