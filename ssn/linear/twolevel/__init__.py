"""Conjugate gradients for large meshes: sweeps over the facets, around a solve in a coarse space."""
