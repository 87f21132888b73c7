"""The paper's system as real processes. It decides nothing: every decision is the core's.

`protocol` is what the two sides say to each other. The operator has a `service` and its `state`,
and each device has an `agent`. A `rehearsal` runs the service against simulated agents.
"""
