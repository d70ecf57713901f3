"""k-ary Chord.

Start with `chord`. `table` is what a peer knows. `successor`, `predecessor` and `merger` keep its
two neighbours right, which is all that correctness needs, and `fingers` keeps the shortcuts right,
which is only for speed. `routing` passes a request towards a key, and `detector` decides who is
dead. For the main ring, `admission` finds the way in and `reunion` finds lost peers.
"""
