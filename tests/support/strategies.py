"""Small random problems for Hypothesis, made of round numbers so that ties are common."""

import numpy as np
from hypothesis import strategies as st

from edgesim.model import Apps, Curves, Nodes, Problem


@st.composite
def problems(
    draw,
    most_nodes=6,
    most_apps=4,
    users=(0, 0, 1, 3, 7),
    slopes=(1, 1, 0.75, 1.5),
    may_bend=True,
    percentiles=(),
):
    """`slopes` are the choices for H1/W."""
    nodes, apps = draw(st.integers(2, most_nodes)), draw(st.integers(1, most_apps))
    cloud = draw(st.integers(0, nodes - 1))

    def pick(choices, *shape):
        count = int(np.prod(shape))
        values = draw(st.lists(st.sampled_from(choices), min_size=count, max_size=count))
        return np.array(values, float).reshape(shape)

    def curves(slope, base):
        line = Curves.linear(slope, base).segments
        if not (may_bend and draw(st.booleans())):
            return Curves(line)
        after = np.stack(
            np.broadcast_arrays(2, base + 2 * slope, slope * pick([0.8, 2], *slope.shape)), -1
        )
        return Curves(np.concatenate([line, after[:, :, np.newaxis]], axis=2))

    tree = {(draw(st.integers(0, v - 1)), v) for v in range(1, nodes)}
    pairs = [(u, v) for v in range(nodes) for u in range(v)]
    links = np.array(sorted(tree | draw(st.sets(st.sampled_from(pairs), max_size=3))))
    capacity = pick([0, 4, 7, 12, 30], nodes, 2)
    capacity[cloud] = np.inf
    work = pick([1, 2, 3], apps)
    return Problem(
        resources=("cpu", "ram"),
        nodes=Nodes(
            names=tuple(f"n{v}" for v in range(nodes)),
            tiers=tuple("cloud" if v == cloud else "bs" for v in range(nodes)),
            capacity=capacity,
            availability=pick([0.9, 0.99, 1], nodes),
            replica_cost=pick([0, 0.1], nodes),
            resource_cost=curves(pick([0.025, 0.1], nodes, 2), 0.0),
            idle_power=np.zeros(nodes),
            cpu_power=np.zeros(nodes),
            position=np.full((nodes, 2), np.nan),
        ),
        links=links,
        apps=Apps(
            names=tuple(f"a{a}" for a in range(apps)),
            classes=("demo",) * apps,
            deadline=pick([0.5, 2, 4, 50], apps),
            percentile=pick(percentiles, apps) if percentiles else np.full(apps, np.nan),
            rate=pick([0.1, 0.3, 1], apps),
            work=work,
            availability=pick([0.8, 0.95], apps),
            max_replicas=pick([1, 1, 2, 3, 9], apps).astype(np.int64),
            demand=curves(
                np.column_stack([work * pick(slopes, apps), pick([0, 1], apps)]),
                np.column_stack([pick([0.7, 1, 2], apps), pick([0, 2], apps)]),
            ),
            link_delay=pick([0, 0.1, 1, 2, 10], apps, len(links)),
            users=pick(users, apps, nodes).astype(np.int64),
        ),
        load_step=draw(st.sampled_from([1.0, 1.0, 0.7])),
        round_trip=draw(st.booleans()),
    )
