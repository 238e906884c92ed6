"""The end of a run: make its tables the store's visible result."""

from contextlib import suppress

import duckdb

from fadecast.storage.catalog import replace_catalog, update_private_catalog
from fadecast.storage.digest import file_digest
from fadecast.storage.history import add_to_history, history_files
from fadecast.storage.ledger import Ledger, Run
from fadecast.storage.results import STAGED_CATALOG, Publication, last_publication, latest_tables, write_results
from fadecast.storage.run_tables import run_tables
from fadecast.storage.store import Store
from fadecast.storage.tables import Tables


class Publisher:
    """Publishes one run to `store`, loading `workers` tables at a time into its catalog."""

    def __init__(self, store: Store, workers: int = 1) -> None:
        self._store, self._workers = store, workers
        self._loaded_ahead = ""  # the hash of the private catalog, if that is ahead of the published one

    def load_ahead(self, tables: Tables) -> None:
        """Load `tables` into the private catalog, so that publishing has less to do. That also reports any error."""
        with suppress(OSError, duckdb.Error):
            self._load(tables, ahead=True)
            self._loaded_ahead = file_digest(self._store.private_catalog)

    def publish(self, run: Run, tables: Tables) -> None:
        """Add the forecasts of `run` to the history, and make its `tables` the catalog and the latest results.

        If this raises, nothing was published. The caller then calls `update_latest`.
        """
        add_to_history(self._store, run.run_id, tables.read("rul"))
        self._commit(run, tables, computed_by=run.run_id)

    def publish_failed_ingest(self, run: Run, files: Tables) -> None:
        """Publish a `run` whose ingest failed: the last results stay, with the new table in `files`."""
        objects, previous = self._store.objects, last_publication(self._store)
        published = latest_tables(self._store).files
        kept = {
            table: tuple(map(objects.path, names)) if all(map(objects.exists, names)) else published.get(table)
            for table, names in (previous.tables if previous else {}).items()
        }
        tables = Tables({**{table: paths for table, paths in kept.items() if paths}, **files.files})
        self._commit(run, tables, previous.computed_by if previous else run.run_id)

    def _commit(self, run: Run, tables: Tables, computed_by: str) -> None:
        """Write the results folder and the catalog out of readers' sight, then publish both with one rename."""
        store, previous = self._store, last_publication(self._store)
        frames = run_tables([*(other for other in Ledger(store).runs() if other.run_id != run.run_id), run])
        files = {
            **tables.files,
            **{name: (store.objects.path(store.objects.put_table(f)),) for name, f in frames.items()},
        }
        publication = Publication(
            run=run,
            computed_by=computed_by,
            tables={name: [path.name for path in paths] for name, paths in files.items()},
            sample_packs=sorted(set(tables.read("sample_index")["pack"])),
            earlier_sample_packs=previous.sample_packs if previous else [],
        )
        tables = Tables({**files, "rul_history": history_files(store)}, tables.revisions)
        self._load(tables, ahead=False)
        replace_catalog(store, write_results(store, publication, tables, previous) / STAGED_CATALOG)

    def _load(self, tables: Tables, ahead: bool) -> None:
        previous = last_publication(self._store)
        expected_digest = self._loaded_ahead or (previous.catalog_digest if previous else "")
        update_private_catalog(self._store, tables, expected_digest, self._workers, ahead)
