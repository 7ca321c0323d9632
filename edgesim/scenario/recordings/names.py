"""The apps, classes and nodes that a recording's rows name."""

from collections import Counter
from collections.abc import Sequence
from unicodedata import normalize

import numpy as np

from edgesim.core.arrays import IntArray
from edgesim.errors import suggestion
from edgesim.scenario.networks.imported import tidy_name
from edgesim.scenario.readers.columns import Column
from edgesim.scenario.readers.sheet import Sheet

OF_WHOM = {
    "app": Column(("app", "application")),
    "node": Column(("node", "station", "site", "source", "cell")),
}
UNNAMED = -1


def indices_of(sheet: Sheet, column: str, known: Sequence[str]) -> IntArray:
    """By row: where its cell stands among the `known` names, or `UNNAMED` if it has none."""
    if column not in sheet:
        return np.full(len(sheet), UNNAMED)
    index = {name: k for k, name in enumerate(known)} | {"": UNNAMED}
    spellings = Counter(map(_loosely, index))
    by_spelling = {_loosely(name): k for name, k in index.items() if spellings[_loosely(name)] == 1}
    texts, place = sheet.cells[column].coded()
    found = [index.get(text, by_spelling.get(_loosely(text))) for text in texts]
    if None in found:
        unknown = found.index(None)
        raise sheet.error(
            int(np.argmax(place == unknown)),
            column,
            f"there is no such {column}. {suggestion(texts[unknown], known)} If the column "
            f"means something else, list it in {sheet.file.key('ignore')}.",
        )
    return np.array(found, np.int64)[place]


def _loosely(name: str) -> str:
    """Without letter case, and in one Unicode form."""
    return normalize("NFKC", tidy_name(name)).casefold()


def joint_labels(*labels: IntArray) -> IntArray:
    """By row: one number from 0 for each combination of some columns' numbers, in their order."""
    joint = np.zeros(len(labels[0]), np.int64)
    for column in labels:
        if width := int(np.ptp(column)):
            joint = np.unique(joint * (width + 1) + column - column.min(), return_inverse=True)[1]
    return joint


def are_distinct(*labels: IntArray) -> bool:
    """Whether no two rows have the same combination."""
    return bool(joint_labels(*labels).max() + 1 == len(labels[0]))
