"""One plan while nodes, replicas and links fail and are repaired.

It has the usual four parts. Outages are rare and their backlogs last long, so real requests cover
only a little of each replication's timeline:

    followed as a fluid:       |     history     | block | block | block | block |
    simulated with requests:                           | warm-up | block |

- The *fluid* is a queue's backlog as a level, without single requests. It is cheap to follow.
- The *history* is the stretch of past failures through which the fluid builds the backlog that a
  queue starts with.
- The *blocks* are spans of equal length. One of them, drawn at random, is measured.
- The fluid shows how much luckier that block was than all of them. That is the *control variate*:
  it has a mean of 0 and shares the measurement's noise, so `estimates` takes it off. A run with a
  given duration, a scripted outage or an empty start has one block, and so goes without it.

Where outages are too rare to fall into a block, `strata` has what is measured in its place.
"""
