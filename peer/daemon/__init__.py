"""One real process: its settings, its logs, and a node wired to real sockets and a real disk."""
