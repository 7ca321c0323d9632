"""A real system, traced at a low load and predicted at a high one. It takes about three minutes.

    pip install -e ".[tracing]" && python examples/real_system.py

Four processes talk HTTP on loopback. `shop` asks `db`, meanwhile `cache` three times, and then
`render`. `db` has two connections and sleeps, and `render` computes on one core. The OpenTelemetry
SDK traces them. edgesim is told the cores, and learns all else from the traces of the low load.
"""

import argparse
import multiprocessing
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
from google.protobuf.json_format import MessageToJson
from opentelemetry import context, propagate
from opentelemetry.exporter.otlp.proto.common.trace_encoder import encode_spans
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor, SpanExporter, SpanExportResult
from opentelemetry.trace import SpanKind

CORES = {"db": 2, "render": 1}
SERVICES = ("db", "cache", "render", "shop")
LOOPBACK = "127.0.0.1"


class FileExporter(SpanExporter):
    """Writes OTLP's JSON lines, as the Collector's exporter `file` does."""

    def __init__(self, path):
        self.path = path

    def export(self, spans):
        with self.path.open("a") as file:
            file.write(MessageToJson(encode_spans(spans), indent=None) + "\n")
        return SpanExportResult.SUCCESS


class Process:
    """What each process has: a tracer, the others' ports, and random numbers."""

    def __init__(self, name, folder, ports, seed):
        self.provider = TracerProvider(resource=Resource({"service.name": name}))
        exporter = FileExporter(folder / f"{name}.jsonl")
        self.provider.add_span_processor(BatchSpanProcessor(exporter, schedule_delay_millis=200))
        self.tracer = self.provider.get_tracer(name)
        self.ports = ports
        self.rng = np.random.default_rng(seed)
        self.cores = threading.Semaphore(CORES.get(name, 1))

    def call(self, service, parent=None):
        with self.tracer.start_as_current_span("GET", parent, SpanKind.CLIENT):
            headers = {}
            propagate.inject(headers)
            connection = HTTPConnection(LOOPBACK, self.ports[service])
            connection.request("GET", f"/{service}", headers=headers)
            connection.getresponse().read()
            connection.close()

    def shop(self):
        with ThreadPoolExecutor(1) as pool:
            order = pool.submit(self.call, "db", context.get_current())
            for _ in range(3):
                self.call("cache")
            order.result()
        self.call("render")

    def db(self):
        with self.cores:
            time.sleep(self.rng.gamma(4, 0.050 / 4))

    def cache(self):
        time.sleep(self.rng.uniform(0.002, 0.008))

    def render(self):
        with self.cores:
            # NumPy lets go of Python's lock, so other requests can still arrive.
            for _ in range(self.rng.integers(5, 15)):
                np.sort(self.rng.random(100_000))


def serve(name, folder, ports, seed, pipe):
    """Run one service until the pipe says stop."""
    process = Process(name, folder, ports, seed)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            parent = propagate.extract(dict(self.headers))
            with process.tracer.start_as_current_span(f"GET /{name}", parent, SpanKind.SERVER):
                getattr(process, name)()
            self.send_response(204)
            self.end_headers()

        def log_message(self, *_):
            pass

    class Server(ThreadingHTTPServer):
        request_queue_size = 256

    server = Server((LOOPBACK, 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    pipe.send(server.server_port)
    pipe.recv()
    process.provider.shutdown()


def record(folder, per_second, seconds, seed):
    """Start the system and send it Poisson arrivals. Returns their times and responses, in ms."""
    folder.mkdir(parents=True)
    spawn = multiprocessing.get_context("spawn")
    ports = {}
    running = []
    for number, name in enumerate(SERVICES):
        pipe, far_end = spawn.Pipe()
        arguments = name, folder, ports, [seed, number], far_end
        running.append((spawn.Process(target=serve, args=arguments, daemon=True), pipe))
        running[-1][0].start()
        ports[name] = pipe.recv()
    user = Process("user", folder, ports, seed)

    def request():
        sent = time.perf_counter()
        user.call("shop")
        return sent - began, time.perf_counter() - sent

    began = time.perf_counter()
    with ThreadPoolExecutor(200) as pool:
        answers = []
        for due in np.sort(user.rng.uniform(0, seconds, round(per_second * seconds))):
            time.sleep(max(began + due - time.perf_counter(), 0))
            answers.append(pool.submit(request))
    user.provider.shutdown()
    for process, pipe in running:
        pipe.send("stop")
        process.join()
    return 1000 * np.array([answer.result() for answer in answers]).T


def compare(tables, folder, sent, responses):
    """Replay a run's arrivals in the imported scenario, and print both sets of times."""
    import edgesim  # here, so that the services need not load it

    np.savetxt(folder / "arrivals.csv", sent, "%.3f", header="time (ms)", comments="")
    replay = {"kind": "trace", "path": str(folder / "arrivals.csv")}
    scenario = edgesim.load(tables, {"simulation.arrivals": replay, "simulation.engine": "fast"})
    steady = edgesim.run(scenario).findings.longest_steady
    (app,) = steady.apps.values()
    print(f"{folder.name} load, db {steady.services['db'].busy.simulated:.0%} busy:")
    for metric, measured, simulated in [
        ("mean", responses.mean(), app.response_time.simulated),
        ("p99", np.percentile(responses, 99), app.p99.simulated),
    ]:
        error = simulated / measured - 1
        print(
            f"  {metric}: measured {measured:.1f} ms, simulated {simulated:.1f} ms ({error:+.0%})"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, help="a new folder; default: results/real_system-TIME")
    parser.add_argument("--seconds", type=float, default=90, help="of each load")
    parser.add_argument("--high", type=float, default=32, help="requests a second")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    out = arguments.out or Path(time.strftime("results/real_system-%Y%m%d-%H%M%S"))
    runs = {}
    for number, (name, rate) in enumerate({"low": 12, "high": arguments.high}.items()):
        print(f"Sending {rate:g} requests a second for {arguments.seconds:g} s ...")
        seed = 2 * arguments.seed + number
        runs[name] = record(out / name / "traces", rate, arguments.seconds, seed)

    import edgesim

    tables = edgesim.import_traces(out / "low" / "traces", cores=CORES)
    for name, (sent, responses) in runs.items():
        compare(tables, out / name, sent, responses)
    print(f"The traces are in {out}.")


if __name__ == "__main__":
    main()
