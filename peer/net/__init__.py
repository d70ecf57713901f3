"""Getting messages to other peers: the transport, and calls on top of it."""
