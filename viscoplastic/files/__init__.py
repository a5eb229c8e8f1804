"""Files that hold a flow: saved solutions, and exports for ParaView."""
