"""Publishing tables that a test made up, without running any stage."""

from fadecast.storage.ledger import Ledger, Run
from fadecast.storage.migrations import create_or_check
from fadecast.storage.publish import Publisher
from fadecast.storage.recovery import newest_run_id
from fadecast.storage.results import update_latest
from fadecast.storage.schemas import TABLES
from fadecast.storage.tables import Tables


def stored(store, **rows):
    """Write each keyword's rows to `store` as the table of that name, and return the tables."""
    names = {name: store.objects.put_table(TABLES[name].from_rows(own)) for name, own in rows.items()}
    return Tables({name: (store.objects.path(file),) for name, file in names.items()})


def publish_rows(store, **rows):
    """Publish each keyword's rows as the table of that name in a new run, and return the run."""
    create_or_check(store)
    run = Run.starting({}, after=newest_run_id(store)).model_copy(update={"status": "done"})
    Publisher(store).publish(run, stored(store, **rows))
    update_latest(store)
    Ledger(store).save_run(run)
    return run
