"""A package, so that its browser and its peers stop when its own tests end."""
