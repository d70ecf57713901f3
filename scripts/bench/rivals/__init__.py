"""Ringseek beside Serf, kademlia and OpenDHT: the same work, on the same machine, in one go."""
