"""A schedule of plans under changing load, without failures or with them.

It has the usual four parts. Every replication simulates the whole run, so `lengths` only chooses
how many there are, and their warm-up. `totals` and `estimates` go by app and slot.
"""
