"""Loops around a solve, which adapt the mesh until a flow or a critical load is accurate."""
