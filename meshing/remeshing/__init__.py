"""New meshes of the same domain, with the cell sizes and directions that a metric asks for."""
