"""Mesh files: choosing a reader, and the way from what a file holds to a `Mesh`."""
