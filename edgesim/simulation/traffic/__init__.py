"""What users send, whatever the network makes of it.

`arrivals` says when requests are sent: as a Poisson stream, in bursts, or as a trace has them. How
much work each brings is in `model.work`, since the planner may know that too.
"""
