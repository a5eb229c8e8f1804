"""Flows in time: `simulate`, the choice of its steps, and the `Run` that it gives."""
