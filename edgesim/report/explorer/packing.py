"""Making the data small enough for the page."""

import base64
import gzip
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Data = dict[str, Any]


def column(values: ArrayLike | Sequence[float | None], digits: int = 6) -> list[float | None]:
    """The values, rounded to so many significant digits.

    JSON has no infinity and no NaN, so they become None.
    """
    numbers = np.asarray(values, np.float64)
    distinct, place = np.unique(numbers, return_inverse=True)
    short = [float(f"{v:.{digits}g}") if np.isfinite(v) else None for v in distinct.tolist()]
    return [short[k] for k in place.tolist()]


def packed(data: Data) -> str:
    """The data as gzipped JSON in base64, in which no name can be taken for markup."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=6, mtime=0)).decode()
