"""What the decoder needs beyond the paper's: for real servers, and for apps kept to some nodes.

There a replica is sized for its deadline while it is filled, and a node refuses a load unit once it
could no longer keep that. The paper's decoder can always fall back on the cloud. An app without
that *refuge* may get stuck, and then the chromosome is decoded again, with the app one *attempt*
further on.
"""

from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model import CPU, Problem
from edgesim.model.problem import homes

VIOLATIONS = np.array([0, 0, 0, 0.25, 0.25, 1, 1, 4, 4, 1e9, 1e9])
"""By attempt: the deadline violation that is put up with, in deadlines. The last only asks for
stable queues. Attempt 0 has the paper's candidates. Later ones have as many as the app may: those
of its keys in the odd attempts, and the largest nodes in the even ones."""


class Extensions(NamedTuple):
    """The decoder's further arrays. They go by app, unless they say otherwise."""

    are_used: bool
    may_run_on: BoolArray
    """By app and node."""
    has_refuge: BoolArray
    turn: IntArray
    """After any app got stuck, the lower turns choose first: those with the fewest nodes."""
    home: IntArray
    """Where its replica runs if it has no load."""
    size_keys: FloatArray
    """By app and node: keys that prefer the nodes where one replica can have the most CPU."""
    slowness: FloatArray
    """By app and node: how much longer its work takes there than on its quickest cores, in ms."""


def extends_the_paper(problem: Problem) -> bool:
    """Whether the problem has anything that the paper's decoder does not know."""
    return problem.has_real_servers or not problem.apps.may_run_on.all()


def extensions_of(problem: Problem) -> Extensions:
    """Return the decoder's further arrays for a problem."""
    apps = problem.apps
    are_used = extends_the_paper(problem)
    has_refuge = apps.may_run_on[:, problem.cloud] & ~apps.has_fixed_size
    choices = np.where(has_refuge, len(problem.nodes) + 1, apps.may_run_on.sum(axis=1))
    size_keys = np.empty((0, 0))
    if are_used:
        fixed_sizes = apps.cores[:, np.newaxis] * problem.nodes.core_speed
        most_cpu = np.fmin(fixed_sizes, problem.nodes.capacity[:, CPU])
        size_keys = np.searchsorted(np.unique(most_cpu), most_cpu) / most_cpu.size
    slowness = np.empty((0, 0))
    if problem.has_real_servers:
        core_times = apps.work[:, np.newaxis] / problem.nodes.core_speed
        least = core_times.min(axis=1, where=apps.may_run_on, initial=np.inf, keepdims=True)
        slowness = core_times - least
    return Extensions(
        are_used=are_used,
        may_run_on=apps.may_run_on,
        has_refuge=has_refuge | (not are_used),
        turn=np.unique(choices, return_inverse=True)[1],
        home=homes(problem),
        size_keys=size_keys,
        slowness=slowness,
    )
