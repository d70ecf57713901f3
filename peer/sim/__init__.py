"""The simulator: the shipped `Node`, on a network in memory, in virtual time.

`loop` and `network` stand in for the machine. `fleet` builds rings. `search` reruns the papers'
experiments, and `faults` draws histories for `oracle` to judge.
"""
