"""Pictures of a flow, drawn with matplotlib. Nothing here is imported until one is asked for."""
