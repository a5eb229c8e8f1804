"""The true, curved walls that a mesh's flat boundary facets stand for."""
