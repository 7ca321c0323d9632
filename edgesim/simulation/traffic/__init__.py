"""What users send: `arrivals` says when, and `work` says how large each request is."""
