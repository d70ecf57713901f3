"""What every index needs: a way to be sure that a holder's answer is the whole truth.

An entry is a key and an owner. A region of keys is held under a *deed*, which is made once,
empty, with a new *term*, and after that only ever moves, whole, from peer to peer. The *charter*
says which term counts for each key. A term is trusted only after a complete broadcast has found
that every owner knows it and has published under it.

So the overlays that place and find deeds can be wrong without making an answer wrong. A lost
deed is made again under a new term; a stale one no longer matches the charter.

`registry` is a peer's copy of the charter and `steward` spreads it. `publisher` is the owner's
side; `shelf`, `holder` and `janitor` are the holder's; `owners` is the asker's. `scheme` is what
they need from each kind of index.
"""
