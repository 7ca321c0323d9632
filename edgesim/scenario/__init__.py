"""From a scenario's tables to a `Problem`, and the files that go with one."""
