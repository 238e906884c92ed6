"""Keeps what is derived from an unchanging object, such as a track, for as long as that object lives."""

import weakref
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def kept_with_first_argument(function: Function) -> Function:
    """Return `function` with its results cached while its first argument lives, by the others, which are hashable.

    `functools.cache` would need a hash of that argument too, and would keep it alive.
    """
    by_owner: dict[int, dict[tuple[object, ...], object]] = {}

    @wraps(function)
    def cached(owner: object, *arguments: object) -> object:
        if (results := by_owner.get(id(owner))) is None:
            results = by_owner[id(owner)] = {}
            weakref.finalize(owner, by_owner.pop, id(owner), None)
        if arguments not in results:
            results[arguments] = function(owner, *arguments)
        return results[arguments]

    return cast(Function, cached)
