"""The table that an app's `work` may be: a law with a mean, or what was measured."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, ValidatorFunctionWrapHandler, model_validator

from edgesim.core.arrays import FloatArray
from edgesim.core.file_keys import FILE_KEYS, FileKeys
from edgesim.core.options import KeyedError
from edgesim.core.units import TIME, Number
from edgesim.model.work import (
    LEAST_VARIATION,
    MOST_VARIATION,
    Exponential,
    Measured,
    WorkLaw,
    named_law,
)
from edgesim.scenario.by_core import AnyWork, CoreTime, Work, in_form_of, require_one_form

_MOST_QUANTILES = 100_001
_FILE_NAME = re.compile(r"\.(csv|tsv|txt|xlsx|gz)$", re.IGNORECASE)
_SOURCES = ("mean", "path", "quantiles")

MeasuredTimes = Mapping[str, FloatArray]
"""By app: the sorted times, in ms, that its file of work holds."""


def _rising(quantiles: list[float]) -> list[float]:
    require_one_form(quantiles)
    if quantiles != sorted(quantiles):
        raise ValueError("must go from the least to the greatest")
    if not quantiles[-1]:
        raise ValueError("must not all be 0")
    return quantiles


Quantiles = Annotated[
    list[AnyWork], Field(min_length=2, max_length=_MOST_QUANTILES), AfterValidator(_rising)
]


class WorkTable(FileKeys):
    """A work table says how the work of an app's requests is distributed.

    It has a `mean` with a law, the `path` of a file of times, or `quantiles` at even steps.
    """

    mean: Work | None = None
    cv: Annotated[Number, Field(le=MOST_VARIATION)] | None = None
    """The standard deviation over the mean."""
    kind: Literal["exponential", "deterministic", "gamma", "lognormal"] | None = None
    path: str | None = None
    quantiles: Quantiles | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(getattr(self, key) is not None for key in _SOURCES) != 1:
            raise ValueError("give just one of mean, path and quantiles")
        file_keys = FILE_KEYS & self.model_fields_set
        if file_keys and self.path is None:
            raise KeyedError((min(file_keys),), "is for a path, and there is none")
        for key in ("cv", "kind"):
            if getattr(self, key) is not None and self.mean is None:
                raise KeyedError((key,), "goes with a mean. Measured work has its own law")
        if self.cv is None and self.kind in ("gamma", "lognormal"):
            raise KeyedError(("cv",), f"is missing, and {self.kind} work needs it")
        if self.cv is not None and self.kind in ("exponential", "deterministic"):
            raise KeyedError(("cv",), f"is for gamma or lognormal work, not {self.kind}")
        if self.cv and self.cv < LEAST_VARIATION:
            raise KeyedError(("cv",), f"must be 0, or at least {LEAST_VARIATION}")
        return self


def table_or_amount(value: Any, check_amount: ValidatorFunctionWrapHandler) -> Any:
    """Validate the key `work`. A union would report its errors for both."""
    if isinstance(value, dict | WorkTable):
        return WorkTable.model_validate(value)
    if isinstance(value, str) and _FILE_NAME.search(value):
        raise ValueError(f'to read a file, write {{ path = "{value}" }}')
    return check_amount(value)


def mean_and_law(work: float | WorkTable | None, times: FloatArray | None) -> tuple[float, WorkLaw]:
    """An app's mean work, in the form that it was written in, and its law.

    `times` are those of its file, if it names one.
    """
    if not isinstance(work, WorkTable):
        return work if work is not None else 0.0, Exponential()
    if work.mean is not None:
        usual_kind = "exponential" if work.cv is None else "gamma"
        return work.mean, named_law(work.kind or usual_kind, work.cv)
    if work.quantiles is not None:
        least = np.array(work.quantiles[:-1])
        most = np.array(work.quantiles[1:])
        mean = float((least + most).mean() / 2)
        return in_form_of(work.quantiles[-1], mean), Measured.between(least, most)
    assert times is not None
    return CoreTime(times.mean()), Measured.between(times, times)


def in_time(value: Any) -> Any:
    """Validate the key `delay`, which has the forms of `work`. A bare number is ms, not MI."""
    if isinstance(value, dict):
        amounts = {key: in_time(value[key]) for key in ("mean", "quantiles") if key in value}
        return value | amounts
    if isinstance(value, list):
        return [in_time(each) for each in value]
    if isinstance(value, WorkTable) or (isinstance(value, str) and _FILE_NAME.search(value)):
        return value
    return CoreTime(TIME.parse(value))
