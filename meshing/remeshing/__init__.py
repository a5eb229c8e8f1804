"""New meshes of the same domain, whose cells have the sizes and directions that a metric asks for."""
