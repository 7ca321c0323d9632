"""Forecasts of the load from its past, and a margin that is learnt from their errors.

An app's total and its spread over the stations are forecast apart. `auto` blends a few simple rules
for each, and trusts a rule by how well it has lately done.
"""

from collections.abc import Callable

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.core.units import DAY
from edgesim.dynamics.options import DynamicsOptions
from edgesim.model import Plan, Problem
from edgesim.model.schedule import route_load

_MEMORY = 288
"""In slots: the errors that the margin is learnt from. Rules are judged on about half as many."""
_SMOOTHINGS = (4, 24)
"""In slots: the means that serve a noisy load."""
_DAYS = 7
"""The daily pattern is averaged over so many days, so that each weekday counts once."""
_WEEKS = 4
"""The weekly pattern is averaged over so many weeks."""
_SHARPNESS = 4
"""A rule's weight falls with this power of its mean squared error."""
_COVERED = 0.98
"""The share of the load that the margin would have covered."""
_FIRST_MARGIN = 0.25
"""The least margin at the start, while there are too few errors to learn one from."""
_FEWEST_ERRORS = 12
"""With so many errors seen, the margin rests on them alone."""
_LARGEST_RATIO = 4.0
"""For a margin or a trend. More comes only from dividing by a load near 0."""


class Forecaster:
    """The forecaster predicts the load of coming slots from the load of those that have passed.

    It is told each slot's load, by app and node, once the slot is over. It starts by learning from
    the last `recorded` slots of the `past`, and knows the run's `first` slot. Only with `future`,
    the load of every slot of the run, does it know what is to come.
    """

    def __init__(
        self,
        options: DynamicsOptions,
        past: FloatArray,
        recorded: int,
        first: FloatArray,
        future: FloatArray | None = None,
    ) -> None:
        self._kind = options.forecast
        self._day = round(DAY / options.slot)
        self._first = first.copy()
        self._future = future
        self._start = len(past)

        self._loads = np.zeros((len(past) + options.slots, *first.shape))
        self._totals = np.zeros(self._loads.shape[:2])
        self._errors: dict[str, FloatArray] = {}
        # The latest forecasts and what came of them, in rings that `_judged` counts through.
        self._forecasts = np.zeros((_MEMORY, *first.shape))
        self._outcomes = np.zeros((_MEMORY, *first.shape))
        self._judged = 0

        # The older past is only stored. The rest is replayed, to learn from the errors made on it.
        replayed = min(max(recorded - 1, 0), _MEMORY)
        self._seen = len(past) - replayed
        self._loads[: self._seen] = past[: self._seen]
        self._totals[: self._seen] = past[: self._seen].sum(axis=2)
        for load in past[self._seen :]:
            self.observe(load)

    @property
    def past(self) -> FloatArray:
        """The loads that have been seen, by slot."""
        return self._loads[: self._seen]

    @property
    def latest(self) -> FloatArray:
        """The last slot's load. At the start of the run, the first slot's own."""
        return self._first if self._seen == self._start else self.past[-1]

    def observe(self, load: FloatArray) -> None:
        """Take in the load of the slot that has just passed, and note how its forecast did."""
        if self._seen and self._future is None:
            row = self._judged % _MEMORY
            self._forecasts[row] = self._from_the_past(0, load)
            self._outcomes[row] = load
            self._judged += 1
        self._loads[self._seen] = load
        self._totals[self._seen] = load.sum(axis=1)
        self._seen += 1

    def forecast(self, ahead: int = 0) -> FloatArray:
        """The load expected in the coming slot, or in the one that many after it."""
        slot = self._seen - self._start
        if self._future is not None:
            known: FloatArray = self._future[min(slot + ahead, len(self._future) - 1)]
            return known
        if slot == 0 and (ahead == 0 or self._seen == 0):
            return self._first
        return self._from_the_past(ahead)

    def margin(self, problem: Problem, plan: Plan | None) -> FloatArray:
        """By app: the factor on the forecasts that would lately have covered the real load.

        Errors are taken by replica of `plan`, since those of its stations partly cancel.
        """
        factors = np.ones(len(self._first))
        count = min(self._judged, _MEMORY)
        if self._future is not None:
            return factors
        shares = None
        if plan and not problem.has_calls:  # with calls, the flows are not the users'
            shares = route_load(problem, plan, np.ones(self._first.shape))
        for app in range(len(factors)):
            pooling = _pooling(shares, app) if shares else np.ones((self._first.shape[1], 1))
            real = self._outcomes[:count, app] @ pooling
            forecast = self._forecasts[:count, app] @ pooling
            if real.any():
                factors[app] = _covering_factor(real.ravel(), forecast.ravel())
        least = 1 + _FIRST_MARGIN if count < _FEWEST_ERRORS else 1.0
        return factors.clip(least)

    def _from_the_past(self, ahead: int, outcome: FloatArray | None = None) -> FloatArray:
        """Forecast from the loads seen. If the `outcome` is given, judge the rules by it too."""
        if self._kind != "auto":
            earlier = self._same_time(self._day, 1, ahead) if self._kind == "seasonal" else []
            load: FloatArray = self.past[earlier[0] if earlier else -1]
            return load
        totals = self._total_rules(ahead)
        spreads = self._spread_rules(ahead)
        blend = self._blend("total", totals) * _as_shares(self._blend("spread", spreads))
        if outcome is not None:
            total = outcome.sum(axis=1, keepdims=True)
            self._judge("total", (totals - total) / (totals + total).clip(1e-300))
            self._judge("spread", np.where(total > 0, spreads - _as_shares(outcome), 0.0))
        return blend

    def _same_time(self, period: int, most: int, ahead: int) -> list[int]:
        """The slots that lie whole periods before the one forecast."""
        if period <= ahead:
            return []
        lags = [k * period for k in range(1, most + 1)]
        return [self._seen + ahead - lag for lag in lags if lag < self._seen]

    def _seasonal(
        self, values: Callable[[list[int]], FloatArray], period: int, most: int, ahead: int
    ) -> tuple[FloatArray, FloatArray]:
        """The mean of earlier periods, at the time forecast and at that of the last slot."""
        then = self._same_time(period, most, ahead)
        before = [slot - ahead - 1 for slot in then]
        last = [self._seen - 1]
        return values(then or last).mean(axis=0), values(before or last).mean(axis=0)

    def _total_rules(self, ahead: int) -> FloatArray:
        """Each rule's forecast of the apps' total loads, by rule and app, with a last axis of 1.

        The rules are the last value, recent means, the trend, and the same time in earlier days and
        weeks, both as it was and scaled to the last value.
        """
        totals = self._totals[: self._seen]
        last = totals[-1]
        rules = [last, *(totals[-count:].mean(axis=0) for count in _SMOOTHINGS)]
        before_last = totals[-2] if len(totals) > 1 else last
        trend = last + (last - before_last) * (ahead + 1)
        rules.append(trend.clip(0, _LARGEST_RATIO * last))
        for period, most in ((self._day, 1), (self._day, _DAYS), (7 * self._day, _WEEKS)):
            then, before = self._seasonal(totals.__getitem__, period, most, ahead)
            growth = np.minimum(then / before.clip(1e-15), _LARGEST_RATIO)
            rules += [then, np.where(last * before > 0, last * growth, then)]
        return np.array(rules)[..., np.newaxis]

    def _spread_rules(self, ahead: int) -> FloatArray:
        """Each rule's forecast of the nodes' shares of an app's load, by rule, app and node."""
        last = _as_shares(self.past[-1])
        then, before = self._seasonal(
            lambda slots: _as_shares(self.past[slots]), self._day, _DAYS, ahead
        )
        smooth = _as_shares(self.past[-_SMOOTHINGS[0] :].sum(axis=0))
        return np.array([last, smooth, then, _as_shares((last + then - before).clip(0))])

    def _blend(self, name: str, rules: FloatArray) -> FloatArray:
        """The mean of the rules' forecasts, weighted by how small their errors have been."""
        errors = self._errors.get(name, np.ones((*rules.shape[:2], 1))) + 1e-12
        weights = (errors.min(axis=0) / errors) ** _SHARPNESS
        blend: FloatArray = (weights * rules).sum(axis=0) / weights.sum(axis=0)
        return blend

    def _judge(self, name: str, misses: FloatArray) -> None:
        """Add each rule's squared error to its record, in which older errors fade."""
        squares = (misses**2).sum(axis=2, keepdims=True)
        self._errors[name] = self._errors.get(name, 0.0) * (1 - 2 / _MEMORY) + squares


def _covering_factor(real: FloatArray, forecast: FloatArray) -> float:
    """The least factor on the forecasts that covers the share `_COVERED` of the real load."""
    ratios = real / np.maximum(forecast, real / _LARGEST_RATIO).clip(1e-300)
    order = np.argsort(ratios)
    covered = np.cumsum(real[order])
    return float(ratios[order[np.searchsorted(covered, _COVERED * covered[-1])]])


def _as_shares(load: FloatArray) -> FloatArray:
    shares: FloatArray = load / load.sum(axis=-1, keepdims=True).clip(1e-300)
    return shares


def _pooling(shares: Plan, app: int) -> FloatArray:
    """By node and replica: the share of the node's load that the replica gets."""
    app_flows = shares.flow_app == app
    hosts, host = np.unique(shares.flow_target[app_flows], return_inverse=True)
    pooling = np.zeros((shares.replicas.shape[1], len(hosts)))
    pooling[shares.flow_source[app_flows], host] = shares.flow_rate[app_flows]
    return pooling
