"""Loops around a solve: adapt the mesh until an accuracy is reached, for flows and critical loads."""
