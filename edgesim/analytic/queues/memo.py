"""A memory of answers that took long to find, for kernels. A search asks the same again and again.

A question is known by a 64-bit hash of its numbers, and a new answer pushes out any other in its
slot. Threads share a memo without a lock: a slot holds the answer, and the hash mixed with the
answer. So a slot that another thread has half written does not match, and counts as empty.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgesim.core.compiled import inlined

Memo = NDArray[np.uint64]

_SLOTS = 2**18
"""4 MB, which holds what a search on some hundred sites comes back to."""
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
"""2⁶⁴ over the golden ratio, which spreads neighbouring numbers far apart."""
_HALF = np.uint64(32)


def empty_memo() -> Memo:
    """A memo that knows nothing yet."""
    return np.zeros((_SLOTS, 2), np.uint64)


@inlined
def hash_of(numbers: tuple[float, ...]) -> Any:
    """The key of the question that these numbers make up."""
    key = _MULTIPLIER
    for number in numbers:
        key = (key ^ np.float64(number).view(np.uint64)) * _MULTIPLIER
        key = (key ^ (key >> _HALF)) * _MULTIPLIER
        key ^= key >> _HALF
    return key


@inlined
def recall(memo: Memo, key: Any) -> Any:
    """The answer to a question, or NaN if it is not known."""
    slot = key % np.uint64(_SLOTS)
    bits = memo[slot, 0]
    return np.uint64(bits).view(np.float64) if memo[slot, 1] == key ^ bits else np.nan


@inlined
def remember(memo: Memo, key: Any, answer: float) -> None:
    """Keep the answer to a question."""
    slot = key % np.uint64(_SLOTS)
    bits = np.float64(answer).view(np.uint64)
    memo[slot, 0] = bits
    memo[slot, 1] = key ^ bits
