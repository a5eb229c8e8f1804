"""What knows no mesh: input checks, array helpers, compiling, threads, text and safe writing.

This package is internal: it promises no names.
"""

__all__: list[str] = []
