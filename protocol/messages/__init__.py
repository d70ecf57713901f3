"""What peers say to each other: one frozen model a message, and the frames that carry them."""
