"""The fluid's momentum: its velocity in each cell, and the kernels of mass and convection."""
