"""Conjugate gradients for large meshes: sweeps over the facets, around a coarse solve."""
