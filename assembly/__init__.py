"""The nonlinear forms: laws, terms, kernels, the block Jacobian and its condensation.

This package is internal: it promises no names.
"""

__all__: list[str] = []
