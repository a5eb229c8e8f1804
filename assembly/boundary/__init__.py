"""The boundary: slivers beside curved walls, ties between unknowns, and well-posed conditions."""
