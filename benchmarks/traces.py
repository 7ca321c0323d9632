"""How long `edgesim import` takes over a million spans, and how much memory it needs.

Each trace has 18 spans. A span has six attributes, as a tracer's do, but for those in a table.
"""

import json
import tempfile
from itertools import groupby, islice
from pathlib import Path

from benchmarks.common import command_line, print_table, watched
from tests.support.spans import jaeger_trace, otlp, shop_spans, table, zipkin

SIZES = (100, 100_000, 1_000_000)
SPANS_IN_A_TRACE = 18
SPANS_IN_A_LINE = 512


def spans_for(size):
    for each in shop_spans(-(-size // SPANS_IN_A_TRACE)):
        attributes = {
            "http.method": "GET",
            "http.url": f"http://{each.service}:8080/v1/{each.id}?user={each.trace}",
            "http.status_code": "200",
            "component": "net/http",
            "thread.name": "worker",
            "user_agent": "Mozilla/5.0 (X11; Linux x86_64)",
        }
        yield each._replace(attributes=attributes | each.attributes)


def write_jaeger(file, spans):
    file.write('{"data": [')
    for number, (_, own) in enumerate(groupby(spans, lambda each: each.trace)):
        file.write(("," if number else "") + json.dumps(jaeger_trace(list(own))))
    file.write("]}")


def write_otlp_lines(file, spans):
    while batch := list(islice(spans, SPANS_IN_A_LINE)):
        file.write(otlp(batch) + "\n")


def write_table(file, spans):
    """With ids of their full length."""
    longer = (each._replace(trace=each.trace + 2**127) for each in spans)
    file.write(table(each._replace(id=each.id << 36, parent=each.parent << 36) for each in longer))


WRITERS = {
    "Jaeger": write_jaeger,
    "OTLP, one object": lambda file, spans: file.write(otlp(spans)),
    "OTLP, lines": write_otlp_lines,
    "Zipkin": lambda file, spans: file.write(zipkin(spans)),
    "A table": write_table,
}


def measured(name, folder):
    """The last cell leaves out what a start costs: it compares the times above that for 100."""
    cells = []
    times = []
    for size in SIZES:
        traces = folder / "traces"
        with traces.open("w") as file:
            WRITERS[name](file, spans_for(size))
        out = folder / f"{name} {size}.toml"
        seconds, megabytes = watched("import", traces, "--cores", "map=3", "--out", out)
        cells.append(f"{seconds:.1f} s, {megabytes:,.0f} MB")
        times.append(seconds)
    start, small, large = times
    return [
        name,
        f"{traces.stat().st_size / 1e6:,.0f}",
        *cells,
        f"{(large - start) / (small - start):.1f}",
    ]


def main():
    command_line(__doc__, takes_cases=False)
    header = ["Format", "The largest file (MB)", *(f"{size:,} spans" for size in SIZES)]
    with tempfile.TemporaryDirectory() as folder:
        rows = (measured(name, Path(folder)) for name in WRITERS)
        print_table([*header, "Time of ten times the spans"], rows)


if __name__ == "__main__":
    main()
