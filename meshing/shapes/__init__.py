"""Meshes that are made from a few numbers, with no file and no mesher to install."""
