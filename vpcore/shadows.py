"""Notice when a user's own file has the name of one of our packages, and so hides it."""

import sys
from importlib.util import find_spec
from pathlib import Path


def refuse_shadows(*packages: str) -> None:
    """Raise an ImportError that names the file, if Python would import it for one of `packages`."""
    home = Path(__file__).resolve().parent.parent
    for name in packages:
        loaded = sys.modules.get(name)
        spec = find_spec(name) if loaded is None else getattr(loaded, "__spec__", None)
        if spec is None or not (home / name).is_dir():
            continue
        found = Path(spec.origin or next(iter(spec.submodule_search_locations or []), name))
        if found.resolve() != (home / name / "__init__.py").resolve():
            culprit = found.parent if found.name == "__init__.py" else found
            raise ImportError(
                f"your {culprit} hides the package {name!r}, which is a part of viscoplastic. "
                f"Rename it, for instance to my_{culprit.name}."
            )
