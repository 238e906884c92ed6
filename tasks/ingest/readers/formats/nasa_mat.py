"""The MATLAB files of NASA's Battery Data Set (Saha and Goebel, 2007)."""

import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fadecast.storage.errors import InputError
from fadecast.tasks.core.importing import load_by_name
from fadecast.tasks.ingest.readers.formats.binary_format import BinaryFormat
from fadecast.tasks.ingest.readers.formats.nasa_operations import SIGNALS, Operation, recording, start_time
from fadecast.tasks.ingest.reading_settings import ReadingSettings
from fadecast.tasks.ingest.recording import Recording

_OTHER_LAYOUT = "it is a MATLAB file, but not laid out as NASA's battery data; export it as CSV"


def _read(path: Path, _settings: ReadingSettings) -> Recording:
    matlab = load_by_name("scipy.io.matlab")
    try:
        with path.open("rb") as file:
            variables = matlab.loadmat(file, simplify_cells=True)
    except NotImplementedError:  # version 7.3, which is HDF5
        raise InputError(_OTHER_LAYOUT) from None
    except (matlab.MatReadError, OSError, ValueError, TypeError, IndexError, zlib.error) as error:
        raise InputError(f"the MATLAB file is damaged or unfinished ({error}); copy it again") from None
    try:
        cells = {
            name: [_operation(entry) for entry in np.atleast_1d(variable["cycle"])]
            for name, variable in variables.items()
            if isinstance(variable, dict) and "cycle" in variable
        }
    except (KeyError, TypeError, ValueError, IndexError):
        raise InputError(_OTHER_LAYOUT) from None
    if not cells:
        raise InputError(_OTHER_LAYOUT)
    return recording("nasa_mat", cells)


def _operation(entry: Mapping[str, Any]) -> Operation:
    kind, start, data = entry["type"], start_time([float(part) for part in entry["time"]]), entry["data"]
    if kind == "impedance":
        return Operation(kind, start, resistances=(_scalar(data.get("Re")), _scalar(data.get("Rct"))))
    signals = np.array([np.atleast_1d(data[name]) for name in SIGNALS], dtype=np.float64)
    return Operation(kind, start, float(entry["ambient_temperature"]), signals)


def _scalar(value: Any) -> complex | None:
    return complex(value) if value is not None and np.size(value) == 1 else None


NASA_MAT = BinaryFormat("nasa_mat", lambda _path, head: head.startswith(b"MATLAB "), _read)
