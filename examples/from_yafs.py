"""Turn an instance of the YAFS simulator into a scenario, and its allocations into plans.

python examples/from_yafs.py FOLDER OUT

FOLDER has networkDefinition.json, appDefinition.json, usersDefinition.json and any number of
allocDefinition*.json. OUT gets `scenario.toml` and a plan for each allocation. It also gets
`as_allocated.toml`, with more RAM wherever an allocation takes more than its node has.

It keeps these rules of YAFS:

- A replica is one core of its node's `IPT`, however many share the node, and work is constant.
  Speeds and work are both cut by a thousand, so that an `IPT` reads as MIPS.
- Messages go one way, to the replica with the least delay + bytes/`BW` + work over the fewest hops.
  Bytes/`BW` is cut to whole ms there, which decides some near ties as the published results do.
- They then take no time to transmit, since YAFS multiplies `BW` by a million in the run.

Each user becomes an app, so that results go by user. Its class is the app that YAFS has.
"""

import json
import sys
from collections import Counter, defaultdict
from itertools import pairwise
from pathlib import Path

import networkx as nx
import tomli_w

import edgesim


def read(folder, name):
    return json.loads((folder / f"{name}.json").read_text("utf-8"))


def network_of(definition):
    """The node with the type CLOUD is the cloud."""
    nodes = []
    for entity in definition["entity"]:
        node = {"name": str(entity["id"]), "core_speed": f"{entity['IPT']} MIPS"}
        if entity.get("type") == "CLOUD":
            node["tier"] = "cloud"
        else:
            node["capacity"] = {"cpu": float("inf"), "ram": entity["RAM"]}
        nodes.append(node)
    links = [
        {"ends": [str(link["s"]), str(link["d"])], "delay": link["PR"]}
        for link in definition["link"]
    ]
    return {"kind": "explicit", "nodes": nodes, "links": links}


def call_of(message):
    return {"to": message["d"], "operation": message["name"], "mode": "forward"}


def services_of(app):
    """A service for each module, with an operation for each message that it takes."""
    messages = {message["name"]: message for message in app["message"]}
    sent_on = defaultdict(list)
    for step in app["transmission"]:
        if "message_out" in step:
            call = call_of(messages[step["message_out"]]) | {"count": step.get("fractional", 1)}
            sent_on[step["message_in"]].append(call)
    services = {
        module["name"]: {"cores": 1, "demand": {"ram": {"base": module["RAM"]}}, "operations": {}}
        for module in app["module"]
    }
    for name, message in messages.items():
        operation = {"work": {"mean": f"{message['instructions'] / 1000} MI", "cv": 0}}
        if sent_on[name]:
            operation["calls"] = [sent_on[name]]
        services[message["d"]]["operations"][name] = operation
    return services


def app_of(user, number, app):
    (message,) = [each for each in app["message"] if each["name"] == user["message"]]
    return {
        "name": f"user{number}",
        "class": f"app{app['name']}",
        "deadline": app["deadline"],
        "rate": 1 / user["lambda"],
        "users": {str(user["id_resource"]): 1},
        "calls": [call_of(message)],
    }


def scenario_of(folder):
    apps = {app["name"]: app for app in read(folder, "appDefinition")}
    users = read(folder, "usersDefinition")["sources"]
    return {
        "format": 1,
        "name": folder.resolve().name,
        "model": {"load_step": "0.01/s"},
        "network": network_of(read(folder, "networkDefinition")),
        "services": {name: s for app in apps.values() for name, s in services_of(app).items()},
        "apps": [app_of(user, k, apps[user["app"]]) for k, user in enumerate(users)],
        "placement": {"algorithm": "hybrid", "objectives": ["response_time", "cost"]},
        "failures": {"enabled": False},
    }


def hosts_of(allocation):
    hosts = defaultdict(set)
    for entry in allocation["initialAllocation"]:
        hosts[entry["module_name"]].add(str(entry["id_resource"]))
    return {service: sorted(nodes) for service, nodes in hosts.items()}


def plan_of(folder, hosts):
    """Follow each user's load down its calls."""
    tables = scenario_of(folder)
    problem = edgesim.load(tables).problem
    speed = dict(zip(problem.nodes.names, problem.nodes.core_speed.tolist(), strict=True))
    size = {m["name"]: m["bytes"] for app in read(folder, "appDefinition") for m in app["message"]}
    graph = nx.Graph()
    for link in read(folder, "networkDefinition")["link"]:
        graph.add_edge(str(link["s"]), str(link["d"]), **link)
    routes = dict(nx.all_pairs_shortest_path(graph))
    rates = Counter()

    def follow(call, source, rate):
        operation = tables["services"][call["to"]]["operations"][call["operation"]]

        def time_to(node):
            links = [graph.edges[hop] for hop in pairwise(routes[source][node])]
            on_links = sum(link["PR"] + size[call["operation"]] // link["BW"] for link in links)
            return on_links + float(operation["work"]["mean"].removesuffix(" MI")) / speed[node]

        target = min(hosts[call["to"]], key=time_to)
        rates[call["to"], source, target] += rate
        for further in operation.get("calls", [[]])[0]:
            follow(further, target, rate * further["count"])

    for app, load in zip(tables["apps"], problem.planned_load, strict=False):
        follow(app["calls"][0], next(iter(app["users"])), float(load.sum()))
    keys = ("app", "source", "target", "rate")
    flows = [dict(zip(keys, (*ends, rate), strict=True)) for ends, rate in rates.items()]
    return {"format": 1, "replicas": hosts, "flows": flows}


def make_room(tables, hosts):
    """Raise the RAM of the nodes that an allocation overfills, and return their names."""
    taken = Counter()
    for service, nodes in hosts.items():
        taken.update(dict.fromkeys(nodes, tables["services"][service]["demand"]["ram"]["base"]))
    overfilled = []
    for node in tables["network"]["nodes"]:
        if "capacity" in node and taken[node["name"]] > node["capacity"]["ram"]:
            node["capacity"]["ram"] = taken[node["name"]]
            overfilled.append(node["name"])
    return overfilled


def convert(folder, out):
    out.mkdir(parents=True, exist_ok=True)
    tables = scenario_of(folder)
    (out / "scenario.toml").write_text(tomli_w.dumps(tables), "utf-8")
    for path in sorted(folder.glob("allocDefinition*.json")):
        hosts = hosts_of(read(folder, path.stem))
        (out / path.name).write_text(json.dumps(plan_of(folder, hosts)), "utf-8")
        overfilled = make_room(scenario_of(folder), hosts)
        make_room(tables, hosts)
        print(f"{path.name}: nodes with too little RAM: {', '.join(overfilled) or 'none'}")
    (out / "as_allocated.toml").write_text(tomli_w.dumps(tables), "utf-8")
    print(f"Next: edgesim {out / 'as_allocated.toml'} --plan {out / 'allocDefinition.json'}")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    convert(Path(sys.argv[1]), Path(sys.argv[2]))
