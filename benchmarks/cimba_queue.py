"""One M/M/1 queue in Cimba, a simulation library in C. It is in the `benchmarks` extra."""

import cimba
from cimba import inputs

LOAD = 0.8


class SingleServer(cimba.Model):
    gap: cimba.Input[float] = inputs.dist.exponential(mean=1 / LOAD)
    work: cimba.Input[float] = inputs.dist.exponential(mean=1)
    line: cimba.Container
    length: cimba.Output[float]

    @cimba.process
    def users(self):
        while True:
            cimba.hold(self.gap.next())
            self.line.put(1)

    @cimba.process
    def replica(self):
        while True:
            self.line.get(1)
            cimba.hold(self.work.next())

    @cimba.on_end
    def report(self):
        self.length = self.line.mean_level()


def in_cimba(requests):
    """One replication, and so one core."""
    window = cimba.Window(warmup=0, duration=requests / LOAD)
    cimba.Experiment(SingleServer(), replications=1, window=window, seed=1).run()
    return requests
