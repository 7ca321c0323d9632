"""A schedule of plans under changing load, without failures or with them."""
