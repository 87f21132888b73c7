"""The simulated world: recorded events and radios. It feeds a core, and carries out its orders.

Simulated radios read the core's journal, and later report each transfer's end. Three rules differ
from those for real devices:

- With no link rate, a copy is there before the policy's next move.
- With one, a cancelled transfer is paid for what that rate would have sent.
- A contact that will never connect is marked so in its report. That is read only as it is tried.
"""
