"""The steady shape of a free surface: how its points may move, the iteration, and finer meshes."""
