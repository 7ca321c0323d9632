"""The few plain sentences with which the page of a sweep opens."""

from collections.abc import Iterator

from edgesim.errors import listing, plural
from edgesim.results import words
from edgesim.results.sweep_records import Mean, Sweep, by_seed

_MEASURED = ("on_time_simulated", "on_time_with_failures_simulated")


def shown_metrics(sweep: Sweep) -> list[str]:
    """Those of its tables: the headlines, and the shares on time if they were measured."""
    wanted = dict.fromkeys([*sweep.headlines, *_MEASURED])
    known = sweep.metrics
    return [metric for metric in wanted if metric in known]


def load_of_the_runs(sweep: Sweep) -> Iterator[str]:
    """A sentence on the load that was simulated, unless that was the users' own."""
    figures = (run.figures.get("load_factor") for run in sweep.runs)
    factors = [factor for factor in figures if isinstance(factor, int | float)]
    if factors and (times := words.span(min(factors), max(factors))) != "1":
        sentence = f"It was measured at {times} times the users' load."
        if "own_load.on_time_simulated" in sweep.metrics:
            sentence += " The metrics of summary.csv that begin with own_load are without rounding."
        yield sentence


def sweep_answer(sweep: Sweep) -> dict[str, str]:
    """Which algorithm leads in each shown metric, over all points and on the same instances."""
    metrics = shown_metrics(sweep)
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
    sentences = [f"{runs}: {words.counted(counts)}.", f"{failed or 'None'} failed."]
    paragraphs["What was run?"] = " ".join([*sentences, *load_of_the_runs(sweep)])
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
