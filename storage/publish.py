"""The end of a run: make its tables the store's visible result."""

from fadecast.storage.catalog import replace_catalog, update_private_catalog
from fadecast.storage.history import add_to_history, history_files
from fadecast.storage.ledger import Ledger, Run
from fadecast.storage.results import STAGED_CATALOG, Publication, last_publication, latest_tables, write_results
from fadecast.storage.run_tables import run_tables
from fadecast.storage.store import Store
from fadecast.storage.tables import Tables


def publish(store: Store, run: Run, tables: Tables, workers: int = 1) -> None:
    """Add the forecasts of `run` to the history, and make its `tables` the catalog and latest results of `store`.

    It loads `workers` tables at a time. If this raises, nothing was published. The caller then calls `update_latest`.
    """
    add_to_history(store, run.run_id, tables.read("rul"))
    _commit(store, run, tables, run.run_id, workers)


def publish_failed_ingest(store: Store, run: Run, files: Tables) -> None:
    """Publish a `run` whose ingest failed: the last results of `store` stay, with the new table in `files`."""
    previous, published = last_publication(store), latest_tables(store).files
    kept = {
        table: tuple(map(store.objects.path, names)) if all(map(store.objects.exists, names)) else published.get(table)
        for table, names in (previous.tables if previous else {}).items()
    }
    tables = Tables({**{table: paths for table, paths in kept.items() if paths}, **files.files})
    _commit(store, run, tables, previous.computed_by if previous else run.run_id)


def _commit(store: Store, run: Run, tables: Tables, computed_by: str, workers: int = 1) -> None:
    """Write the results folder and the catalog out of readers' sight, then publish both with one rename."""
    previous = last_publication(store)
    frames = run_tables([*(other for other in Ledger(store).runs() if other.run_id != run.run_id), run])
    files = {**tables.files, **{name: (store.objects.path(store.objects.put_table(f)),) for name, f in frames.items()}}
    publication = Publication(
        run=run,
        computed_by=computed_by,
        tables={name: [path.name for path in paths] for name, paths in files.items()},
        sample_packs=sorted(set(tables.read("sample_index")["pack"])),
        earlier_sample_packs=previous.sample_packs if previous else [],
    )
    tables = Tables({**files, "rul_history": history_files(store)}, tables.revisions)
    update_private_catalog(store, tables, previous.catalog_digest if previous else "", workers)
    replace_catalog(store, write_results(store, publication, tables, previous) / STAGED_CATALOG)
