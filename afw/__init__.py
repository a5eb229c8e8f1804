"""The Arnold-Falk-Winther element: quadrature, bases, element matrices and fields."""

from vpcore.shadows import refuse_shadows

refuse_shadows("meshing")

from afw.element import Element

__all__ = ["Element"]
