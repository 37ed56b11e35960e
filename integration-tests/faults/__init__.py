"""The fault tester: clients keep a history while the cluster is broken, and it must add up.

A `cluster` is five supervised `server`s on `hosts`, which are processes or containers. The
`workloads` run transactions through a `client`, into the `history`. Meanwhile the `nemesis` injects
the faults of a `schedule`, those of `disks` among them, and times each recovery with the `probe`.
At the end every workload checks its tables against its history, list-append with `isolation`. `run`
drives all this, and `plants` damages the data on purpose, to show that the checks notice. `soak`
uses the same cluster with no fault but time.
"""
