"""Random failures and scripted outages, and what routing knows of them."""


class Failures:
    """The parts that are down. A part is `("node", n)`, `("link", k)` or `("software", app, n)`."""

    def __init__(self, scenario, clock, rng, on_change):
        self.problem = scenario.problem
        self.options = scenario.failures
        self.clock = clock
        self.rng = rng
        self.on_change = on_change
        self.causes = set()
        """Pairs of a part and why it is down, since an outage may overlap a random failure."""
        self.down = frozenset()
        self.known_down = frozenset()
        self.known_cuts = frozenset()
        """Those of `known_down` that routes must go round."""

    def start(self, handovers, has_warm_up):
        for index, outage in enumerate(self.options.outages):
            part = ("node", self.problem.nodes.names.index(outage.node))
            self.clock.at(outage.start, self.toggle, part, index)
            self.clock.at(outage.end, self.toggle, part, index)
        # Routing at time 0 knows what was true one detection delay before.
        begin = 0.0 if has_warm_up else -self.options.detection_delay - 1e-9
        for part, share in self.availabilities(handovers).items():
            if self.options.random and share < 1:
                mttf = self.options.mttr * share / (1 - share)
                starts_up = has_warm_up or self.rng.random() < share
                lasts = self.rng.expovariate(1 / mttf) if starts_up else 0.0
                self.clock.at(begin + lasts, self.fail_or_repair, part, mttf)

    def availabilities(self, handovers):
        problem = self.problem
        shares = {("node", n): float(share) for n, share in enumerate(problem.nodes.availability)}
        shares |= {("link", k): self.options.link_availability for k in range(len(problem.links))}
        for _, app, plan, _ in handovers:
            for node in plan.holds:
                shares["software", app, node] = float(problem.apps.availability[app])
        return shares

    def fail_or_repair(self, part, mttf):
        self.toggle(part, "chance")
        mean = self.options.mttr if (part, "chance") in self.causes else mttf
        lasts = self.rng.expovariate(1 / mean)
        self.clock.at(self.clock.now + lasts, self.fail_or_repair, part, mttf)

    def toggle(self, part, cause):
        self.causes ^= {(part, cause)}
        self.down = frozenset(broken for broken, _ in self.causes)
        self.clock.at(self.clock.now + self.options.detection_delay, self.learn, self.down)
        self.on_change()

    def learn(self, down):
        kinds = ("link", "node") if self.options.scope == "node" else ("link",)
        self.known_down = down
        self.known_cuts = frozenset(part for part in down if part[0] in kinds)
