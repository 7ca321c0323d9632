"""Each kind of `[network]`, expanded to explicit nodes and links."""
