"""What users send, whatever the network makes of it.

- `arrivals` says when requests are sent: as a Poisson stream, in bursts, or as a trace has them.
- `work` says how much work each request brings.
"""
