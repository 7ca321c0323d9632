"""One plan when nothing fails.

Beside the usual four parts, `evidence` says how far each queue's run can be trusted, and `links`
estimates what the links did.
"""
