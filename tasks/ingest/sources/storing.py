"""Stores a recording as Parquet, with a fingerprint per cell that tells which cells a changed file affects."""

import polars as pl
import xxhash

from fadecast.storage.artifacts import Artifacts
from fadecast.storage.digest import digest
from fadecast.storage.schemas import TABLES
from fadecast.tasks.core.arrays import Floats
from fadecast.tasks.ingest.recording import Recording
from fadecast.tasks.ingest.sources.inventory import FileContent

# The first 4, 8, ... 16,384 rows are fingerprinted, rounded so that two exports of one test agree. The lengths and the
# rounding are chosen; stores hold these fingerprints, so they must not change.
_PREFIX_ROWS = [2**power for power in range(2, 15)]
_FINGERPRINT_COLUMNS = {
    "samples": [pl.col("test_time_s").round(0), pl.col("voltage_v", "current_a").round(4)],
    "cycles": [pl.col("cycle"), pl.col("discharge_capacity_ah").round(6)],
}
_HASHED_ROWS = 500_000  # at a time, since hashing makes a copy of them; chosen


def store_recording(recordings: Artifacts, recording: Recording, bytes_digest: str) -> FileContent:
    """Write `recording` to `recordings`, and return its description. `bytes_digest` is the file's fingerprint."""
    rows, stated = recording.rows, recording.stated
    named = "cell_id" in rows.columns
    if named and not rows["cell_id"].is_sorted():
        rows = rows.sort("cell_id", maintain_order=True)
    name = recordings.put_table(rows)
    stated_name = None if stated is None else recordings.put_table(stated)
    spans = rows["cell_id"].rle().struct.unnest().select("value", "len").rows() if named else [(None, rows.height)]
    cells = [cell for cell, _ in spans]
    if len(cells) == 1:
        digests = [digest(name, stated_name)]
    else:
        of_rows, of_stated = _cell_digests(rows), _cell_digests(stated)
        digests = [digest(of_rows[cell], of_stated.get(cell)) for cell in cells]
    per_cycle = rows if recording.kind == "cycles" else stated
    return FileContent(
        digest=bytes_digest,
        format=recording.format,
        kind=recording.kind,
        recording=name,
        stated=stated_name,
        relative=recording.relative,
        extras=[] if per_cycle is None else [c for c in per_cycle.columns if c not in TABLES["cycles"].schema],
        cells=cells,
        cell_digests=digests,
        cell_rows=[count for _, count in spans],
        opening=[] if named else _prefix_digests(rows, recording.kind),
        notes=" ".join(recording.notes),
    )


def measured_values(rows: pl.LazyFrame, kind: str) -> Floats:
    """Return the columns of `rows` that identify measurements of that `kind`, rounded so that two exports agree."""
    return rows.select(_FINGERPRINT_COLUMNS[kind]).collect().to_numpy(order="c")


def _cell_digests(rows: pl.DataFrame | None) -> dict[str, object]:
    if rows is None or rows.is_empty():
        return {}
    numbered = rows.with_columns(pl.int_range(pl.len()).over("cell_id").alias("row number"))
    hashed = pl.struct(pl.exclude("cell_id")).hash()
    parts = (
        part.select("cell_id", hash=hashed).group_by("cell_id").sum() for part in numbered.iter_slices(_HASHED_ROWS)
    )
    sums = pl.concat(parts).group_by("cell_id").sum()
    columns = rows.columns
    return {cell: (total, columns) for cell, total in sums.iter_rows()}


def _prefix_digests(rows: pl.DataFrame, kind: str) -> list[str]:
    rounded = measured_values(rows.head(_PREFIX_ROWS[-1]).lazy(), kind)
    return [xxhash.xxh3_64_hexdigest(rounded[:count].tobytes()) for count in _PREFIX_ROWS if count <= len(rounded)]
