"""The load test: how many beds a worker carries, and how fast their alerts arrive."""
