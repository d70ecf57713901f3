"""The ring of Chord rings (Antonopoulos and Salter).

A super ring maps each keyword to a super node. That node holds the keyword's entries until there
are enough to need a ring of their own, which maps each value to a member. These rings only say
who ought to hold which keys, and how to get there. `peer.index` makes what they hold trustworthy.

`seats` is this peer's membership of such rings and `seeker` routes through them, helped by
`preferences`. `keeper` moves entries to where they belong, `growth` makes rings grow and shrink,
and `selection` finds peers with room. `strategy` answers a query.
"""
