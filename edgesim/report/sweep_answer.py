"""The few plain sentences with which the page of a sweep opens."""

from edgesim.errors import listing, plural
from edgesim.results import words
from edgesim.results.sweep_records import Mean, Sweep, by_seed


def sweep_answer(sweep: Sweep, metrics: list[str]) -> dict[str, str]:
    """Which algorithm leads in each of `metrics`, over all points and on the same instances."""
    paragraphs = {}
    if leaders := list(filter(None, (_leader(sweep, metric) for metric in metrics))):
        paragraphs["Which is best?"] = " ".join(leaders)
    counts = {
        "algorithms": len(sweep.algorithms),
        "points": len(sweep.grouped()),
        "seeds": len({run.seed for run in sweep.runs}),
    }
    failed = sum(run.error is not None for run in sweep.runs)
    runs = plural(len(sweep.runs), "run")
    paragraphs["What was run?"] = f"{runs}: {words.counted(counts)}. {failed or 'None'} failed."
    return paragraphs


def _leader(sweep: Sweep, metric: str) -> str | None:
    """Which algorithm leads. Only means over the same seeds can be ranked, so it may be None."""
    values = {name: by_seed(sweep.runs, name, metric) for name in sweep.algorithms}
    seeds = max(values.values(), key=len).keys()
    rivals = [name for name in values if values[name].keys() == seeds]
    if not seeds or len(rivals) < 2:
        return None
    sign = -1 if metric.startswith("on_time") else 1
    best, *others = sorted(rivals, key=lambda name: sign * sum(values[name].values()))
    close = []
    for name in others:
        lead = Mean.of([sign * (values[name][seed] - values[best][seed]) for seed in seeds])
        if lead.low is None or lead.low <= 0:
            close.append(name)
    rest = f"the seeds cannot tell it from {listing(close, 4)}" if close else "it beats every other"
    mean = words.mean_over_seeds(metric, values[best])
    return f"{words.axis_label(metric)}: {best} leads with {mean}, and {rest}."
