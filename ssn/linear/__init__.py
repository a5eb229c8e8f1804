"""Linear algebra: factorisers, patches, the two-level solver, and the choice between them."""
