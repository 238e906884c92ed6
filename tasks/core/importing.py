"""Imports code by name when it is first needed, safely from any thread."""

import threading
from contextlib import nullcontext
from pkgutil import resolve_name
from typing import Any

IMPORTING = threading.RLock()  # threads that import a library at once can see it partly initialised
_imported: set[str] = set()


def load_by_name(name: str) -> Any:
    """Import and return the object that `name` gives, in the form "package.module:attribute"."""
    with nullcontext() if name in _imported else IMPORTING:
        found = resolve_name(name)
    _imported.add(name)
    return found
