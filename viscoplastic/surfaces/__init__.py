"""Free surfaces: an outline that moves between walls, its meshes, and steady shapes."""
