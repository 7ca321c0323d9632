"""One plan while nodes, replicas and links fail and are repaired."""
