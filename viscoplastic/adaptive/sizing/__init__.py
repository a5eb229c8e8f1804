"""Where the next mesh needs its cells, and how many it gets."""
