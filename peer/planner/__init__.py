"""Choosing how to answer a query, and falling back when that fails."""
