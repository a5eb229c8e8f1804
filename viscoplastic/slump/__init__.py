"""The slump test: its moulds, the yield stress behind a measurement, and what may spoil it."""
