"""What knows no mesh: input checks, array helpers, compiling, threads, text and safe writing.

This package is internal: it promises no names.
"""

VERSION = "0.2.0"

__all__: list[str] = []
