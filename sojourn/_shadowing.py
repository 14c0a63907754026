"""Refuses to import Sojourn when another module hides one of its top-level packages."""

import importlib.util
import sys
from pathlib import Path

PACKAGES = ("derive", "codegen", "numeric")


def _location(name: str) -> Path | None:
    """The file, or for a folder with no __init__.py the folder, that `import name` would load."""
    if name in sys.modules:
        module = sys.modules[name]
        places = [getattr(module, "__file__", None), *getattr(module, "__path__", ())]
    else:
        spec = importlib.util.find_spec(name)
        places = [spec.origin, *(spec.submodule_search_locations or ())] if spec else []
    return next((Path(place).resolve() for place in places if place), None)


for _name in PACKAGES:
    _found = _location(_name)
    if _found is None:
        raise ImportError(f"Sojourn's package {_name!r} is missing. Install Sojourn again.")
    if _found.parent != (Path(__file__).parent.parent / _name).resolve():
        raise ImportError(
            f"Sojourn's package {_name!r} is shadowed by {_found}. Rename that file or folder, "
            "or work where it is not on the import path.",
            name=_name,
            path=str(_found),
        )
