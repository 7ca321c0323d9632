"""Tiny scenarios, and a value for every key of the schema that should change one of them.

- `FILES` and `BASES` are the scenarios, and the files that they name.
- `EXAMPLES` has a value for each key of a scenario, and `SWEEP_EXAMPLES` for each of a sweep file.
  A new key needs a line there.
- `CONTEXTS` are the choices that may leave other keys without a use.
- `OVERRULED` are single keys that another key leaves without a use.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple, get_args

import openpyxl
import tomli_w

import edgesim
from edgesim.core.file_keys import FILE_KEYS, TIMED_FILE_KEYS, FileKeys, TimedFileKeys
from edgesim.core.options import Options
from edgesim.dynamics.options import (
    Commute,
    Curve,
    DailyLoad,
    DynamicsOptions,
    LoadFile,
    PositionsFile,
    Waypoint,
)
from edgesim.placement.options import PlacementOptions
from edgesim.report.files import write_json
from edgesim.scenario.amounts import Demand, Price
from edgesim.scenario.loading import _Tables as Tables
from edgesim.scenario.networks.graph import FileNetwork
from edgesim.scenario.networks.grid import GridNetwork
from edgesim.scenario.networks.sites import SitesNetwork
from edgesim.scenario.overrides import overridden
from edgesim.scenario.plans import front_document, plan_document, schedule_document
from edgesim.scenario.schema import (
    App,
    CallTable,
    ExplicitNetwork,
    Link,
    ModelOptions,
    NetworkOptions,
    Node,
    OperationTable,
    Tier,
    Traced,
)
from edgesim.scenario.schema import Service as HostedService
from edgesim.scenario.work import WorkTable
from edgesim.scenario.workload import AppClass, DemandRange, Workload
from edgesim.simulation.options import (
    Arrivals,
    Exceptions,
    FailureOptions,
    Outage,
    Service,
    SimulationOptions,
)
from edgesim.sweep.sweep_file import Entry, SweepFile

NOTHING: Mapping[str, Any] = MappingProxyType({})


# The schema


def models_in(annotation: Any) -> Iterator[type[Options]]:
    """The tables that a key of this type may hold."""
    if isinstance(annotation, type) and issubclass(annotation, Options):
        yield annotation
    for part in get_args(annotation):
        yield from models_in(part)


def network_kinds(model: type[Options] = NetworkOptions) -> Iterator[type[Options]]:
    """`[network]` is read by its kind, so no annotation names these."""
    if "kind" in model.model_fields:
        yield model
    for subclass in model.__subclasses__():
        yield from network_kinds(subclass)


def keys_below(*models: type[Options]) -> set[tuple[type[Options], str]]:
    """Each key of these tables, and of all tables within them, beside its table."""
    keys = set()
    for model in models:
        for name, field in model.model_fields.items():
            keys.add((_owner_of(name, model), field.alias or name))
            keys |= keys_below(*models_in(field.annotation))
    return keys


def _owner_of(key: str, model: type[Options]) -> type[Options]:
    """The keys that say how to read a file are the same for every table that names one."""
    if issubclass(model, FileKeys) and key in FILE_KEYS:
        return FileKeys
    return TimedFileKeys if issubclass(model, TimedFileKeys) and key in TIMED_FILE_KEYS else model


# The scenarios

PLUGINS = '''
import edgesim


def several(problem, rng, count=30):
    """Random plans, so that there is a front to choose from."""
    decoder = edgesim.Decoder(problem)
    return [decoder.plan(keys) for keys in rng.random((count, decoder.length))]


def forecasting(situation, rng):
    """A random plan for the forecast load."""
    return several(situation.problem_for(situation.forecast()), rng, 1)[0]
'''
ALGORITHM_PLUGIN = "plugins.py:several"
CONTROLLER_PLUGIN = "plugins.py:forecasting"

SITES = "name,x,y,type,ram\nä,0,0,a,900\nb,3,0,a,900\nc,0,4,b,900\nd,9,9,a,900\ne,9,1,a,900\n"
GRAPH = """graph [
  node [ id 0 label "a" type "mast" x 0 y 0 ]
  node [ id 1 label "b" type "mast" x 300 y 0 ]
  node [ id 2 label "c" type "hut" x 300 y 400 ]
  node [ id 3 label "d" type "mast" x 900 y 400 ]
  edge [ source 0 target 1 lag 1 ]
  edge [ source 1 target 2 lag 1 ]
  edge [ source 2 target 3 lag 1 ]
]
"""
FILES = {
    "plugins.py": PLUGINS,
    "sites.csv": SITES,
    "other-sites.csv": "name,x,y\na,0,0\nb,1,1\n",
    "numbered-sites.csv": "1,2\n0,0\n3,0\n0,4\n",
    "graph.gml": GRAPH,
    "other-graph.gml": GRAPH.replace("source 2 target 3", "source 1 target 3"),
    "split-graph.gml": GRAPH.replace("source 2 target 3", "source 0 target 2"),
    "users.csv": "x,y,count\n0,0,90\n9,8,40\n3,2,20\n",
    "times.csv": "work\n1\n2\n",
    "other-times.csv": "work\n1\n3\n",
    "sent.csv": "time\n0\n1\n3\n7\n",
    "other-sent.csv": "time\n0\n2\n3\n9\n",
    "load.csv": "time,value\n0,1\n50,2\n100,9\n150,2\n200,1\n250,9\n300,4\n350,1\n400,1\n",
    "other-load.csv": "time,value\n0,9\n150,1\n300,5\n450,5\n",
    "positions.csv": "time,user,node\n0,ann,bs0\n90,bob,bs1\n100,ann,bs3\n400,bob,bs2\n",
    "places.csv": "time,user,x,y\n0,ann,3,0\n100,ann,9,9\n200,ann,0,6\n",
    "dated.csv": (
        "time,value\n30/03/2024 23:00,1\n31/03/2024 04:00,9\n31/03/2024 04:00,3\n"
        "31/03/2024 12:00,5\n"
    ),
    "either-order.csv": "time,value\n01/02/2024 20:00,1\n01/03/2024 00:00,9\n",
    "other-positions.csv": "time,user,node\n0,ann,bs2\n100,ann,bs1\n400,ann,bs0\n",
}

_STAGES = {
    "placement": {"algorithm": "cluster_dl", "time_limit": "1 h"},
    "simulation": {"engine": "fast", "replications": 2, "fast_budget": 1000, "simpy_budget": 1000},
    "failures": {"mttr": 20, "fast_budget": 1000, "simpy_budget": 1000, "timeline_budget": 1000},
}
_CLASS = {
    "request_size": "4 kB",
    "max_replicas": 2,
    "work": [2, 3],
    "demand": {"disk": {"per_load": 0, "base": 0}},  # or a migration would outlast the run
}
_DRAWN = _STAGES | {
    "model": {"load_step": 0.25},
    "tiers": {"bs": {"capacity": {"cpu": 6}}, "core": {"capacity": {"cpu": 8}}},
    "workload": {
        "apps": 3,
        "users": 150,
        "classes": {
            "mmtc": _CLASS | {"rate": 0.01, "deadline": 20},
            "embb": _CLASS | {"rate": 0.03, "deadline": 8},
            "urllc": _CLASS | {"rate": 0.1, "deadline": 3},
        },
    },
}
_GRID = _DRAWN | {"network": {"rows": 2, "columns": 2, "bandwidth": "100 Mb/s"}}
_FROM_A_FILE = _STAGES | {"workload": {"apps": 3}}
_APP = {"name": "app", "deadline": 4, "rate": 0.1, "work": 1, "link_delay": 1, "users": {"a": 30}}
_EXPLICIT = _STAGES | {
    "network": {
        "nodes": [
            {"name": "a", "x": 0, "y": 0},
            {"name": "b", "x": 1, "y": 1},
            {"name": "cloud", "tier": "cloud"},
        ],
        "links": [{"ends": ["a", "b"]}, {"ends": ["b", "cloud"]}],
    },
    "apps": [_APP],
}
_WITH_SERVICES = {
    "apps": [
        _APP | {"work": "0.1 ms", "timeout": 3, "retries": 1, "cores": 1},
        {
            "name": "chain",
            "deadline": 30,
            "rate": 0.01,
            "users": {"a": 30},
            "calls": ["front"],
            "link_delay": 1,
            "traced": {"requests": 200, "rate": "300/s", "mean": 9},
        },
    ],
    "services": {
        "front": {"work": "1 ms", "calls": [{"to": "db", "count": 2, "timeout": 2, "retries": 1}]},
        "db": {"work": "1 ms", "operations": {"scan": {"work": "2 ms"}}},
        "log": {"delay": 1},
    },
    "simulation": _STAGES["simulation"] | {"fast_budget": 20_000},
}
_GENETIC = {"placement.algorithm": "mohga", "placement.population": 20, "placement.generations": 8}
_OVER_TIME = {
    "dynamics": {"duration": 300, "slot": 50, "startup": 10, "load": {"path": "load.csv"}},
    "simulation.fast_budget": 100_000,
    "failures.fast_budget": 100_000,
}
_DAY = {"dynamics": {"slot": "4 h", "controller": "reactive"}}
_OUTAGE = {"node": "bs1", "start": 20, "end": 60}


class Base(NamedTuple):
    """A scenario, the command that is given it, and the plug-ins that go with it."""

    document: dict[str, Any]
    command: str = "place"
    placement: str | None = None
    controller: str | None = None

    def changed(self, settings: Mapping[str, Any], **fields: Any) -> "Base":
        """With these dotted keys written into its file."""
        return self._replace(document=overridden(self.document, settings), **fields)


def _with_work(work: Mapping[str, Any]) -> Base:
    app = {key: value for key, value in _APP.items() if key != "rate"}
    return Base(_EXPLICIT | {"apps": [app | {"total_rate": "3000/s", "work": work}]})


_PLACED = Base(_GRID)
_RUN = Base(_GRID, "run")
_LOOKAHEAD = _RUN.changed(_OVER_TIME)
BASES = {
    "grid": _PLACED,
    "bare": Base(_STAGES | {"apps": [_APP | {"users": {"bs0": 30}}]}),
    "explicit": Base(_EXPLICIT),
    "graph": Base(_FROM_A_FILE | {"network": {"path": "graph.gml"}}),
    "sites": Base(_FROM_A_FILE | {"network": {"path": "sites.csv", "coordinates": "km"}}),
    "genetic": _PLACED.changed(_GENETIC),
    "hybrid": _PLACED.changed({"placement.algorithm": "hybrid"}),
    "plug-in": _PLACED._replace(placement=ALGORITHM_PLUGIN),
    "run": _RUN,
    "simpy": _RUN.changed({"simulation.engine": "simpy"}),
    "bursty": _RUN.changed({"simulation.arrivals": {"kind": "bursty", "on": 5, "off": 5}}),
    "trace": Base(_EXPLICIT, "run").changed(
        {"simulation.arrivals": {"kind": "trace", "path": "sent.csv"}}
    ),
    "gamma": _RUN.changed({"simulation.service": {"kind": "gamma", "cv": 2}}),
    "outage": _RUN.changed({"failures.outages": [_OUTAGE]}),
    "lookahead": _LOOKAHEAD._replace(command="place"),
    "reactive": _LOOKAHEAD.changed({"dynamics.controller": "reactive"}, command="place"),
    "day": _PLACED.changed(_DAY),
    "daily": _PLACED.changed(_DAY | {"dynamics.load.kind": "daily"}),
    "commute": _PLACED.changed(_DAY | {"dynamics.mobility.kind": "commute"}),
    "waypoint": _PLACED.changed(_DAY | {"dynamics.mobility.kind": "waypoint"}),
}
BASES |= {
    "globe": BASES["explicit"].changed(
        {"network.nodes.b": {"name": "b", "latitude": 50, "longitude": 8}}
    ),
    "services": Base(_EXPLICIT | _WITH_SERVICES, "run"),
    "real": _with_work({"mean": "1 ms", "cv": 0.5}),
    "measured": _with_work({"path": "times.csv"}),
    "quantiles": _with_work({"quantiles": ["1 ms", "2 ms"]}),
    "real grid": _PLACED.changed({"model.core_speed": "4000 MIPS", "model.load_step": 0.01}),
    "more apps": _PLACED.changed({"workload.apps": 6}),
    "slow graph": BASES["graph"].changed({"network.default_delay": 5}),
    "split graph": BASES["graph"].changed({"network.path": "split-graph.gml"}),
    "numbered sites": BASES["sites"].changed(
        {"network.path": "numbered-sites.csv", "network.columns": {"x": 1, "y": 2}}
    ),
    "workbook": BASES["sites"].changed({"network.path": "sites.xlsx"}),
    "code page": BASES["sites"].changed({"network.path": "sites-1252.csv"}),
    "user file": BASES["sites"].changed({"workload.user_file": "users.csv"}),
    "dated": BASES["day"].changed({"dynamics.load": {"path": "dated.csv"}}),
    "day first": BASES["day"].changed(
        {"dynamics.load": {"path": "either-order.csv", "date_order": "dmy"}}
    ),
    "places": BASES["sites"].changed(
        _OVER_TIME | {"dynamics.controller": "reactive", "dynamics.mobility.path": "places.csv"}
    ),
    "positions": BASES["reactive"].changed({"dynamics.mobility": {"path": "positions.csv"}}),
}


def write_files(folder: Path) -> None:
    """All that the scenarios name: `FILES`, those that are not UTF-8, and stored plans."""
    for name, text in FILES.items():
        (folder / name).write_text(text, "utf-8")
    (folder / "sites-1252.csv").write_text(SITES, "cp1252")

    workbook = openpyxl.Workbook()
    for name in ("sites", "other-sites"):
        sheet = workbook.create_sheet(name)
        for line in FILES[f"{name}.csv"].splitlines():
            sheet.append(line.split(","))
    workbook.save(folder / "sites.xlsx")

    scenario = edgesim.load(_GRID)
    plans = [edgesim.place(scenario, name).plan for name in ("netdelay_dl", "cluster_dl", "cloud")]
    write_json(folder / "front.json", front_document(scenario.problem, plans))
    write_json(folder / "cloud.json", plan_document(scenario.problem, plans[2]))
    write_json(folder / "schedule.json", schedule_document(scenario.problem, plans * 2))
    write_json(folder / "reversed.json", schedule_document(scenario.problem, plans[::-1] * 2))


def write_toml(path: Path, document: Mapping[str, Any]) -> Path:
    path.write_text(tomli_w.dumps(document), "utf-8")
    return path


# A value for each key


class Example(NamedTuple):
    """A value that changes a base's outcome, unless it is there to be refused."""

    model: type[Options]
    name: str
    """The key within its table."""
    base: str
    key: str
    """The dotted key."""
    value: Any
    is_refused: bool = False

    def __str__(self) -> str:
        return f"{self.base}:{self.key}"


def obeyed(model: type[Options], base: str, table: str, /, **values: Any) -> list[Example]:
    """Examples for keys of the `model` that stands at the dotted key `table` of a base."""
    return [
        Example(model, name, base, f"{table}.{name}".lstrip("."), value)
        for name, value in values.items()
    ]


def refused(model: type[Options], base: str, table: str, /, **values: Any) -> list[Example]:
    """As `obeyed`, for keys that have only one right value in that table."""
    return [each._replace(is_refused=True) for each in obeyed(model, base, table, **values)]


_RECORDING_EXAMPLES = [
    *refused(LoadFile, "reactive", "dynamics.load", kind="files"),
    *obeyed(
        LoadFile, "reactive", "dynamics.load", path="other-load.csv", start=50, values="totals"
    ),
    *obeyed(LoadFile, "dated", "dynamics.load", combine="sum"),
    *obeyed(TimedFileKeys, "dated", "dynamics.load", timezone="Europe/Berlin"),
    *obeyed(TimedFileKeys, "day first", "dynamics.load", date_order="mdy"),
    *refused(PositionsFile, "positions", "dynamics.mobility", kind="files"),
    *obeyed(
        PositionsFile,
        "positions",
        "dynamics.mobility",
        path="other-positions.csv",
        start=50,
        presence="tracked",
    ),
    *obeyed(PositionsFile, "places", "dynamics.mobility", coordinates="m", max_distance="1 km"),
]

_CURVE = [[0, 1], [1, 2], [2, 9]]
_NODE_VALUES = {
    "capacity": {"cpu": 3},
    "availability": 0.5,
    "replica_cost": 2,
    "unit_cost": {"cpu": 2},
    "idle_power": 7,
    "cpu_power": 7,
    "core_speed": 2,
}
_ASSUMPTIONS = {
    "service": "deterministic",
    "arrivals": {"kind": "bursty", "on": 5, "off": 5},
    "jitter": 0.5,
    "load": "actual",
    "load_multiplier": 0.5,
    "cores": 2,
    "discipline": "processor_sharing",
    "routing": "least_delay",
}

_SYSTEM_EXAMPLES = [
    *refused(Tables, "grid", "", format=2),
    *obeyed(Tables, "grid", "", name="other", seed=2),
    *obeyed(
        Tables,
        "bare",
        "",
        model={"round_trip": True},
        tiers={"core": {"availability": 0.5}},
        network={"rows": 1},
        workload={"apps": 1, "users": 10},
        apps=[_APP | {"users": {"bs1": 30}}],
        dynamics={"slot": "12 h", "controller": "static"},
    ),
    *obeyed(
        Tables,
        "run",
        "",
        placement=_STAGES["placement"] | {"algorithm": "cloud"},
        simulation=_STAGES["simulation"] | {"jitter": 1},
        failures=_STAGES["failures"] | {"enabled": False},
    ),
    *obeyed(ModelOptions, "grid", "model", load_step=0.5, round_trip=True, deadline_percentile=0.9),
    *obeyed(ModelOptions, "explicit", "model", core_speed=2),
    *obeyed(App, "real", "apps.app", total_rate="500/s", cores=7, nodes=["b"]),
    *obeyed(WorkTable, "real", "apps.app.work", mean="2 ms", cv=2, kind="lognormal"),
    *obeyed(WorkTable, "measured", "apps.app.work", path="other-times.csv"),
    *obeyed(WorkTable, "quantiles", "apps.app.work", quantiles=["1 ms", "3 ms"]),
    *obeyed(ModelOptions, "hybrid", "model", max_link_utilisation=0.2),
    *obeyed(Tier, "explicit", "tiers.bs", **_NODE_VALUES),
    *obeyed(Price, "explicit", "tiers.bs.unit_cost.cpu", per_unit=3, points=_CURVE),
    *obeyed(Node, "explicit", "network.nodes.a", tier="core", x=5, y=5, **_NODE_VALUES),
    *obeyed(Node, "globe", "network.nodes.b", latitude=10, longitude=10),
    *refused(Node, "explicit", "network.nodes.a", name=" "),
    *obeyed(Link, "explicit", "network.links.1", ends=["a", "cloud"], delay=3, bandwidth="1 Gb/s"),
    *obeyed(
        App,
        "explicit",
        "apps.app",
        name="other",
        deadline=9,
        deadline_percentile=0.9,
        on_time=0.9,
        rate=0.2,
        work=2,
        availability=0.5,
        max_replicas=1,
        demand={"ram": {"base": 5}},
        link_delay=2,
        request_size="1 kB",
        response_size="1 kB",
        users={"a": 10, "b": 10},
        **{"class": "urgent"},
    ),
    *obeyed(Demand, "explicit", "apps.app.demand.ram", per_load=2, base=2, points=_CURVE),
]

_PATIENCE = {"timeout": 2.1, "retries": 0, "backoff": 5, "retry_budget": 0.01}
_OPERATION = {"work": "0.5 ms", "delay": 2, "calls": ["log"]}
_SERVICE_EXAMPLES = [
    *obeyed(Tables, "services", "", services=_WITH_SERVICES["services"] | {"ads": {"delay": 2}}),
    *obeyed(App, "services", "apps.chain", calls=["db"]),
    *obeyed(App, "services", "apps.app", **_PATIENCE),
    *obeyed(App, "services", "apps.app", traced={"requests": 9, "rate": "1/s", "mean": 2}),
    *obeyed(
        Traced, "services", "apps.chain.traced", requests=7, rate=1, mean=3, percentiles={"p99": 8}
    ),
    *obeyed(OperationTable, "services", "services.db.operations.scan", **_OPERATION),
    *obeyed(
        HostedService,
        "services",
        "services.db",
        **_OPERATION,
        operations={"scan": {"work": "3 ms"}},
        cores=2,
        nodes=["b"],
        availability=0.5,
        max_replicas=1,
        demand={"ram": {"base": 5}},
        link_delay=2,
        request_size="1 kB",
        response_size="1 kB",
    ),
    *obeyed(
        CallTable,
        "services",
        "services.front.calls.0",
        **_PATIENCE,
        to="log",
        operation="scan",
        count=3,
        parallel=True,
        mode="forward",
    ),
]

_NETWORK_EXAMPLES = [
    *refused(GridNetwork, "grid", "network", kind="grids"),
    *obeyed(GridNetwork, "grid", "network", rows=1, columns=3, neighbours=4, bandwidth="1 Gb/s"),
    *refused(ExplicitNetwork, "explicit", "network", kind="listed"),
    *obeyed(
        ExplicitNetwork,
        "explicit",
        "network",
        nodes=[{"name": "a"}, {"name": "b", "tier": "core"}, {"name": "cloud", "tier": "cloud"}],
        links=[{"ends": ["a", "b"]}, {"ends": ["a", "cloud"]}],
        bandwidth="1 Gb/s",
    ),
    *refused(FileNetwork, "graph", "network", kind="files"),
    *obeyed(
        FileNetwork,
        "graph",
        "network",
        path="other-graph.gml",
        bandwidth="1 Gb/s",
        coordinates="km",
        forwarding={"type": "hut"},
        core="a",
        cloud="d",
        cloud_delay=3,
        default_delay=2,
    ),
    *obeyed(FileNetwork, "slow graph", "network", delay_attribute="lag"),
    *obeyed(FileNetwork, "split graph", "network", largest_component=True),
    *refused(SitesNetwork, "sites", "network", kind="site"),
    *obeyed(
        SitesNetwork,
        "sites",
        "network",
        path="other-sites.csv",
        bandwidth="1 Gb/s",
        coordinates="degrees",
        forwarding={"type": "b"},
        neighbours=1,
        delays="distance",
    ),
    *obeyed(
        FileKeys,
        "sites",
        "network",
        columns={"x": "y", "y": "x"},
        units={"ram": "GB"},
        ignore=["ram"],
    ),
    *obeyed(FileKeys, "code page", "network", encoding="cp1251"),
    *obeyed(FileKeys, "workbook", "network", sheet="other-sites"),
    *obeyed(FileKeys, "numbered sites", "network", header=True),
]

_WORKLOAD_EXAMPLES = [
    *obeyed(Workload, "grid", "workload", apps=4, users=100, spread="blobs"),
    *obeyed(Workload, "sites", "workload", user_file="users.csv", classes={"mmtc": {"work": 2}}),
    *refused(Workload, "user file", "workload", max_distance="1 m"),
    *obeyed(
        AppClass,
        "grid",
        "workload.classes.embb",
        user_share=0.5,
        deadline=30,
        deadline_percentile=0.9,
        on_time=0.9,
        rate=0.01,
        work=1,
        availability=0.5,
        max_replicas=1,
        demand=_CLASS["demand"] | {"ram": {"base": 99}},  # a sweep's [set] would keep the disk
        link_delay={"bs-bs": 9},
        request_size="1 kB",
        response_size="1 kB",
    ),
    *obeyed(AppClass, "real grid", "workload.classes.embb", cores=4, nodes=["cloud"]),
    *obeyed(AppClass, "more apps", "workload.classes.embb", app_share=0.7),
    *obeyed(
        DemandRange, "grid", "workload.classes.embb.demand.ram", per_load=2, base=2, points=_CURVE
    ),
]

_STAGE_EXAMPLES = [
    *obeyed(PlacementOptions, "grid", "placement", algorithm="moga", survive=True, on_time=0.6),
    *obeyed(PlacementOptions, "grid", "placement", plan="cloud.json"),
    *obeyed(PlacementOptions, "plug-in", "placement", options={"count": 2}),
    *obeyed(
        PlacementOptions,
        "genetic",
        "placement",
        objectives=["cost", "unavailability"],
        population=12,
        generations=1,
        stop_threshold=0.9,
        elite_share=0.4,
        mutant_share=0.5,
        elite_probability=0.9,
        dominance_tolerance=50,
        time_limit=1e-12,
        pick=1,
    ),
    *obeyed(
        SimulationOptions,
        "run",
        "simulation",
        **_ASSUMPTIONS,
        cpu_sharing="fair",
        link_scheduling="priority",
        engine="simpy",
        duration=100,
        replications=3,
        start="empty",
        tolerance=0.9,
        fast_budget=50_000,
        length_factor=2,
        classes={"embb": {"cores": 2}},
        apps={"embb0": {"cores": 2}},
    ),
    *obeyed(SimulationOptions, "simpy", "simulation", simpy_budget=4000, trace_rows=10),
    *obeyed(Exceptions, "run", "simulation.classes.urllc", **_ASSUMPTIONS),
    *obeyed(Exceptions, "run", "simulation.apps.urllc0", **_ASSUMPTIONS),
    *obeyed(Service, "gamma", "simulation.service", kind="lognormal", cv=0.5),
    *obeyed(Arrivals, "bursty", "simulation.arrivals", on=9, off=2),
    *obeyed(Arrivals, "trace", "simulation.arrivals", path="other-sent.csv", period=20),
    *refused(Arrivals, "bursty", "simulation.arrivals", kind="bursts"),
    *obeyed(
        FailureOptions,
        "run",
        "failures",
        enabled=False,
        random=False,
        mttr=10,
        failover="none",
        detection_delay=5,
        scope="node",
        link_availability=0.8,
        queue_limit=1,
        elastic=True,
        duration=150,
        fast_budget=50_000,
        length_factor=2,
        timeline_budget=100_000,
        outages=[{"node": "cloud", "start": 10, "end": 40}],
    ),
    *obeyed(FailureOptions, "simpy", "failures", simpy_budget=6000),
    *obeyed(Outage, "outage", "failures.outages.0", node="cloud", start=40, end=30),
]

_DYNAMICS_EXAMPLES = [
    *obeyed(
        DynamicsOptions,
        "lookahead",
        "dynamics",
        duration=200,
        slot=100,
        controller="static",
        forecast="oracle",
        horizon=5,
        migration_price=0,
        startup=40,
        handover="cold",
        schedule="reversed.json",
    ),
    *obeyed(DynamicsOptions, "day", "dynamics", load="daily", mobility="waypoint"),
    *refused(DailyLoad, "daily", "dynamics.load", kind="weekly"),
    *obeyed(
        DailyLoad,
        "daily",
        "dynamics.load",
        peak="6 h",
        low=0.7,
        classes={"embb": {"low": 0.7}},
        apps={"embb0": {"low": 0.7}},
        nodes={"bs1": {"low": 0.7}},
    ),
    *obeyed(Curve, "daily", "dynamics.load.classes.urllc", peak="6 h", low=0.7),
    *refused(Commute, "commute", "dynamics.mobility", kind="commuting"),
    *obeyed(
        Commute,
        "commute",
        "dynamics.mobility",
        share=0.2,
        work=["bs3"],
        leave="12 h",
        back="12 h",
        spread="4 h",
        travel="5 h",
    ),
    *refused(Waypoint, "waypoint", "dynamics.mobility", kind="waypoints"),
    *obeyed(Waypoint, "waypoint", "dynamics.mobility", speed="1 km/h", pause="1 h", scale="5 km"),
    *_RECORDING_EXAMPLES,
]

EXAMPLES = [
    *_SYSTEM_EXAMPLES,
    *_SERVICE_EXAMPLES,
    *_NETWORK_EXAMPLES,
    *_WORKLOAD_EXAMPLES,
    *_STAGE_EXAMPLES,
    *_DYNAMICS_EXAMPLES,
]

LIMITS = (
    "model.max_link_utilisation",
    "workload.max_distance",
    "placement.time_limit",
    "simulation.simpy_budget",
    "simulation.fast_budget",
    "simulation.trace_rows",
    "failures.simpy_budget",
    "failures.fast_budget",
    "failures.timeline_budget",
)
"""A run that stays within one of these has obeyed it. Each one's example makes it bind."""

SWEEP = {"scenario": "reactive.toml", "algorithms": [{"algorithm": "cluster_dl"}]}
SWEEP_EXAMPLES = [
    *refused(SweepFile, "sweep", "", format=2),
    *obeyed(
        SweepFile,
        "sweep",
        "",
        name="other",
        scenario="day.toml",
        algorithms=["cloud"],
        controllers=["static"],
        seeds=2,
        simulate=True,
        set={"workload.users": 100},
        axes={"workload.users": [100]},
        together=[{"workload.users": [100], "workload.apps": [4]}],
    ),
    *obeyed(Entry, "sweep", "algorithms.0", label="other", seeds=2, controller="static"),
]
"""An entry's other keys are those of `[placement]`, and take the same examples."""


# The contexts


class Context(NamedTuple):
    """A base in which the keys of the stages' tables are tried, each with its example's value."""

    base: Base
    tables: tuple[str, ...]
    values: Mapping[str, Any] = NOTHING
    """By dotted key: a value that suits this base better."""
    exceptions: Mapping[str, str] = NOTHING
    """By dotted key: why it may change nothing here, and yet not be named."""
    needs: Mapping[str, Mapping[str, Any]] = NOTHING
    """By dotted key: what else the base must have for the key to bind."""


_PLANNING = ("placement",)
_SIMULATING = ("simulation", "failures")
_ALL = ("workload", *_PLANNING, *_SIMULATING)
_ALL_OVER_TIME = (*_ALL, "dynamics")
_HYBRID = _RUN.changed({"placement.algorithm": "hybrid"})
_REACTIVE = _LOOKAHEAD.changed(_GENETIC | {"dynamics.controller": "reactive"})
_SCRIPTED = {"failures.random": False, "failures.outages": [_OUTAGE]}
_IN_SIX_SLOTS = {
    "dynamics.duration": 280,
    "dynamics.slot": 55,
    "dynamics.mobility": {"kind": "waypoint", "scale": "0.1 m"},
    "simulation.classes.embb.load": "actual",
    "simulation.tolerance": 0.99,
}
_SHARED_LINKS = {"simulation.link_scheduling": {"tiers.bs.capacity.cpu": 0.1}}
"""No station can host an app, so that the classes meet on the links."""
_NARROW_INTERVALS = {"simulation.tolerance": {"simulation.replications": 10}}
"""Over time the tolerance only decides verdicts, which two replications leave open."""
_FIRST_PLAN = {"placement.pick": 0}
"""For a front of which the second plan is chosen anyway."""
_REPLACED = "the plug-in is passed in its place, as a flag replaces any key of the file"


def _under(algorithm: str, **settings: Any) -> Base:
    settings = {f"placement.{key}": value for key, value in settings.items()}
    return _PLACED.changed({"placement.algorithm": algorithm} | settings)


CONTEXTS = {
    "heuristic": Context(_RUN, _ALL),
    "genetic": Context(_RUN.changed(_GENETIC), _ALL, needs=_SHARED_LINKS),
    "hybrid": Context(_HYBRID, _ALL, _FIRST_PLAN),
    "plug-in": Context(
        _RUN._replace(placement=ALGORITHM_PLUGIN),
        _ALL,
        _FIRST_PLAN,
        exceptions=dict.fromkeys(["placement.algorithm", "placement.plan"], _REPLACED),
        needs=_SHARED_LINKS,
    ),
    "given plan": Context(_RUN.changed({"placement.plan": "front.json"}), _ALL),
    "cloud": Context(_under("cloud"), _PLANNING),
    "milp": Context(_under("milp"), _PLANNING),
    "exact": Context(_under("exact"), _PLANNING),
    "sohga": Context(
        _under("sohga", population=20, generations=8, objectives=["unavailability"]),
        _PLANNING,
        {"placement.objectives": ["cost"]},
    ),
    "pareto": Context(_under("mohga_pareto", population=20, generations=8), _PLANNING),
    "no generations": Context(_under("mohga", population=20, generations=0), _PLANNING),
    "survive": Context(_under("cluster_dl", survive=True), _PLANNING),
    "hybrid for cost": Context(_under("hybrid", objectives=["miss_ratio", "cost"]), _PLANNING),
    "lookahead": Context(
        _LOOKAHEAD,
        _ALL_OVER_TIME,
        _IN_SIX_SLOTS,
        needs=_NARROW_INTERVALS,
    ),
    "lookahead on full links": Context(
        _LOOKAHEAD.changed({"model.max_link_utilisation": 0.05}), ("placement",)
    ),
    "static": Context(
        _LOOKAHEAD.changed({"dynamics.controller": "static"}), _ALL_OVER_TIME, _IN_SIX_SLOTS
    ),
    "reactive": Context(_REACTIVE, _ALL_OVER_TIME, _IN_SIX_SLOTS, needs=_NARROW_INTERVALS),
    "plug-in controller": Context(
        _LOOKAHEAD._replace(controller=CONTROLLER_PLUGIN),
        _ALL_OVER_TIME,
        _IN_SIX_SLOTS,
        dict.fromkeys(["placement.plan", "dynamics.controller", "dynamics.schedule"], _REPLACED),
    ),
    "given schedule": Context(
        _LOOKAHEAD.changed({"dynamics.schedule": "schedule.json"}),
        _ALL_OVER_TIME,
        _IN_SIX_SLOTS,
        needs=_NARROW_INTERVALS,
    ),
    "failures off": Context(
        _RUN.changed({"failures.enabled": False}), _SIMULATING, needs=_SHARED_LINKS
    ),
    "scripted failures": Context(_RUN.changed(_SCRIPTED), _SIMULATING, needs=_SHARED_LINKS),
    "nothing fails": Context(_RUN.changed({"failures.random": False}), ("failures",)),
    "scripted over time": Context(_REACTIVE.changed(_SCRIPTED), ("failures",)),
    "no failover": Context(_RUN.changed({"failures.failover": "none"}), ("failures",)),
    "fixed duration": Context(
        _RUN.changed({"simulation.duration": 80}), _SIMULATING, needs=_SHARED_LINKS
    ),
    "no bandwidth": Context(_RUN.changed({"network.bandwidth": "inf"}), ("simulation",)),
}

UNUSED = [
    ("heuristic", "placement.population", 12),
    ("given plan", "placement.population", 12),
    ("static", "dynamics.startup", 40),
    ("plug-in controller", "dynamics.horizon", 1),
    ("given schedule", "dynamics.forecast", "oracle"),
    ("failures off", "failures.mttr", 10),
    ("scripted failures", "failures.length_factor", 2),
]
"""A context, a key that it has no use for, and a value. Each door must name the key."""

_EMBB = "workload.classes.embb"
OVERRULED = {
    "max_distance without a user_file": (_PLACED, "workload.max_distance", "1 m"),
    "spread beside a user_file": (BASES["user file"], "workload.spread", "blobs"),
    "a class without apps": (_PLACED.changed({f"{_EMBB}.user_share": 0}), f"{_EMBB}.deadline", 30),
    "per_load beside points": (
        _PLACED.changed({f"{_EMBB}.demand.ram.points": _CURVE}),
        f"{_EMBB}.demand.ram.per_load",
        2,
    ),
    "per_unit beside points": (
        BASES["explicit"].changed({"tiers.bs.unit_cost.cpu": {"points": _CURVE}}),
        "tiers.bs.unit_cost.cpu.per_unit",
        3,
    ),
    "cloud_delay beside a cloud": (
        BASES["graph"].changed({"network.cloud": "d"}),
        "network.cloud_delay",
        3,
    ),
    "delay_attribute beside columns.delay": (
        BASES["graph"].changed({"network.columns.delay": "lag"}),
        "network.delay_attribute",
        "weight",
    ),
    "mttr without random failures": (_RUN.changed(_SCRIPTED), "failures.mttr", 5000),
    "link_availability without random failures": (
        _RUN.changed(_SCRIPTED | {"network.bandwidth": "inf", "simulation.engine": "simpy"}),
        "failures.link_availability",
        0.5,
    ),
}
"""A base, and a key and value that must change nothing there, and be named."""
