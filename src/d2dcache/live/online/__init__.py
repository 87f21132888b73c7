"""The core and a policy for real devices: one event at a time, by label, with nothing trusted.

This interface is private, and may change. The caller gives the time, passes each report to a
`Controller`, calls `advance` at each answer's `next_timer`, and opens each period and each day.

- With no past, it runs as `lru` for a day, and requests wait to their deadlines.
- A device that joins gets the usual storage, if the budget has enough left for the period.
- A repeated report changes nothing. Each sender numbers its reports, and the latest are remembered.
- A late report applies now. The end of a transfer that was cancelled or timed out changes nothing.
- An impossible report is refused and counted by its reason, before any kernel sees it.
- After a failed transfer, the confirmed bytes are paid, and the request turns to another holder.
  The contact is not used until it is reported again.
- With less storage than was wanted, the files of lowest rank are dropped until the rest fit.
- If holdings differ, missing copies are forgotten. Others are adopted as the first to evict.
- There are no snapshots. After a restart, a new controller takes the last setup, the networks, the
  open contacts and requests, and each device's holdings.

A copy counts as held from its order on, though a real download takes time. A period must be learnt
with the controller's own numbering of devices and files. Reports are checked for whether they can
be true, not for who sent them.
"""
