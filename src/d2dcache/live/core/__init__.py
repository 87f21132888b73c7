"""What the operator knows, and the rules that every policy runs under. No clock, I/O or future.

Reports come in through `reports.apply`, a policy answers with `moves`, and orders go out through
the journal. A policy is a short compiled loop over `next_event`, which applies reports and rings
timers until there is something to tell it.

Kernels cannot allocate. When an array is nearly full the loop stops, Python enlarges it, and the
policy's `fit` does the same for its own memory. The places of finished requests and contacts are
used again. What stays is a row for each device, file and period, and for each pair that has met.

As a period opens, a `PeriodSetup` is installed: the prices, the past as it was cut at that moment,
and a driver with its tuned settings.
"""
