"""Mesh files: a reader for each format, and the way from what a file holds to a `Mesh`."""
