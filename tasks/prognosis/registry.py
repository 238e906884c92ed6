"""The prognosers by name, built in or added by entry point. Each is imported only when it has work to do."""

import re
from collections.abc import Sequence
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING

from fadecast.storage.errors import UsageError
from fadecast.tasks.core.importing import load_by_name

if TYPE_CHECKING:
    from fadecast.tasks.prognosis.prognoser import Prognoser

ENTRY_POINT_GROUP = "fadecast.prognosers"

_BUILT_IN = {
    "prior": "prior:Prior",
    "fleet_model": "fleet_model.model:FleetModel",
    "fleet_median": "fleet_median:FleetMedian",
    "holt": "holt:Holt",
    "arima": "arima:Arima",
    "rs_ekf": "rs_ekf:RiemannKalmanFilter",
    "ls_ekf": "ls_ekf:LebesgueKalmanFilter",
    "model_pf": "model_pf:ModelParticleFilter",
    "memory_pf": "memory_pf:MemoryParticleFilter",
    "dbn_pf": "dbn_pf:BeliefNetworkFilter",
    "bp": "bp:BackPropagation",
    "rnn": "rnn:Recurrent",
}
_EXTRAPOLATORS = ("holt", "arima", "rs_ekf", "ls_ekf", "model_pf")  # named here, so that nothing is imported to know


def is_built_in(name: str) -> bool:
    """Whether `name` is that of a prognoser which comes with fadecast."""
    return name in _BUILT_IN


def reads_learn_errors(name: str) -> bool:
    """Whether the setting `learn_errors` may affect the prognoser `name`. A plug-in could read it."""
    return name in _EXTRAPOLATORS or not is_built_in(name)


def installed() -> dict[str, EntryPoint]:
    """The entry point of every prognoser, by name, built-in ones first. A plug-in with a bad name is a `UsageError`."""
    built_in = _built_in()
    added = {point.name: point for point in sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda p: p.name)}
    for name, point in added.items():
        if name in built_in or not re.fullmatch(r"\w[\w-]*", name):
            raise UsageError(f"The prognoser {name!r} ({point.value}) needs a new name of letters, digits, _ and -.")
    return built_in | added


def chosen(names: Sequence[str] | None) -> list[str]:
    """The `names` of the `prognosers` setting in the registry's order, or all for None. An unknown one is an error."""
    known = installed()
    if unknown := [name for name in names or () if name not in known]:
        raise UsageError(f"prognosers: there is no {unknown[0]!r}. Choose from {', '.join(known)}.")
    return [name for name in known if names is None or name in names]


def load(name: str) -> "type[Prognoser]":
    """Imports and returns the class registered as `name`."""
    # Listing the entry points reads the metadata of every installed package.
    prognoser: type[Prognoser] = load_by_name((_built_in().get(name) or installed()[name]).value)
    return prognoser


def _built_in() -> dict[str, EntryPoint]:
    return {
        name: EntryPoint(name, f"fadecast.tasks.prognosis.prognosers.{target}", ENTRY_POINT_GROUP)
        for name, target in _BUILT_IN.items()
    }
