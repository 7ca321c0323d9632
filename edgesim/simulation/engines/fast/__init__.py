"""The fast engine. It gives what the SimPy engine gives, by compiled code.

`engine` chooses for each queue. One that shares nothing is `independent`, and takes the recursion
of `lindley`. The others go through the `event_loop`.
"""
