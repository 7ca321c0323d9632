"""A second simulator, written from the manual alone so that it shares no mistake with the first.

It has one event list and no short cuts, and reads only public attributes of scenarios and plans.

- `one_plan` and `over_time` are the two experiments: what is sent, under which plans, and what
  is estimated. They describe plans with `plans`, and apps with `traffic`.
- `simulator` follows each request through `routing`, `links` and `cpus`, while `failures` takes
  parts down. `clock` has the event list and the counts.
"""

from tests.support.reference.one_plan import BATCHES, real_flows, simulate_plan
from tests.support.reference.over_time import Timetable, simulate_schedule

__all__ = ["BATCHES", "Timetable", "real_flows", "simulate_plan", "simulate_schedule"]
