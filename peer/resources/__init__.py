"""What this peer owns: its resources, where they come from, and how they are kept."""
