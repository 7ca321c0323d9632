"""Nearest failover, as plans suppose it. The simulation has its own, so that it can check this."""

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import formula, kernel
from edgesim.model.routes import rounded_delay

NO_BACKUP = -1


@formula
def nearest_backup(delays: FloatArray, hosts: IntArray, lost: int) -> int:
    """The nearest host other than `lost`, by `delays` to each node. The lower index wins a tie."""
    backup, least = NO_BACKUP, np.inf
    for node in hosts:
        delay = rounded_delay(delays[node])
        if node != lost and (delay < least or (delay == least and node < backup)):
            backup, least = node, delay
    return backup


@kernel
def nearest_backups(delays: FloatArray, hosts: IntArray, lost: int) -> IntArray:
    """`nearest_backup` for each row of `delays`."""
    backups = np.empty(len(delays), np.int64)
    for row in range(len(delays)):
        backups[row] = nearest_backup(delays[row], hosts, lost)
    return backups
