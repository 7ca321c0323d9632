"""The programs that serve a replication's requests, behind one interface."""
