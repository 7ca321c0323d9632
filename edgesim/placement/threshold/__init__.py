"""The least deadline violation, by asking of each threshold whether any plan stays within it."""
