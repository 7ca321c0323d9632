"""From served requests to counts, and from counts to intervals."""
