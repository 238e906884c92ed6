"""Keeps what is derived from an unchanging object, such as a track, for as long as that object lives."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def kept_with_first_argument(function: Function) -> Function:
    """Return `function` with its results cached in its first argument, by the others, which are hashable.

    `functools.cache` would need a hash of that argument too, and would keep it alive.
    """
    name = f"{function.__module__}.{function.__qualname__}"

    @wraps(function)
    def cached(owner: object, *arguments: object) -> object:
        results = vars(owner).setdefault(name, {})
        if arguments not in results:
            results[arguments] = function(owner, *arguments)
        return results[arguments]

    return cast(Function, cached)
