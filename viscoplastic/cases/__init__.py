"""Problems that are run by name or from a file: the built-in cases, TOML, and their reports."""

from viscoplastic.cases.builtin import (
    CASES,
    Case,
    cavity,
    cavity3d,
    contraction,
    paper_fluid,
    reservoir,
    reservoir3d,
)

__all__ = [
    "CASES",
    "Case",
    "cavity",
    "cavity3d",
    "contraction",
    "paper_fluid",
    "reservoir",
    "reservoir3d",
]
