"""The Ringseek daemon. Internal: the public Python interface is the `ringseek` package."""
