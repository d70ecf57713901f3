"""k-ary Chord.

`table` is what a peer knows. `chord` keeps its two neighbours right, which is all that
correctness needs, and `fingers` keeps the shortcuts right, which is only for speed. `routing`
passes a request towards a key, and `detector` decides who is dead. `admission` finds a ring to
join and `reunion` finds the peers that it has lost.
"""
