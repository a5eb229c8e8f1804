"""Free surfaces: an outline that moves between walls, its meshes, and the slump test."""
