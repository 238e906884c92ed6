"""One run, from taking the lock to publishing. The Prefect flow and `--direct` both come here."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, suppress
from functools import partial

from polars.exceptions import PanicException

from fadecast.flows.alert_channels import Channels
from fadecast.flows.alerts import Alerts
from fadecast.flows.batches import Batches, local_batches, one_math_thread, usable_cores
from fadecast.flows.graph import Stage, stage_graph, with_downstream, with_upstream
from fadecast.flows.progress import Progress
from fadecast.flows.request import RunRequest
from fadecast.flows.retries import with_retries
from fadecast.flows.run_log import RunLog
from fadecast.flows.run_record import RunRecord
from fadecast.flows.scheduler import Launch, Scheduler, call_directly
from fadecast.flows.settings import Settings
from fadecast.flows.stage_runner import StageRunner
from fadecast.flows.worker_check import Requirements, prepare
from fadecast.storage.cleanup import collect_garbage
from fadecast.storage.history import drop_from_history
from fadecast.storage.ledger import Ledger, Run
from fadecast.storage.lock import locked
from fadecast.storage.migrations import create_or_check, migrate
from fadecast.storage.publish import Publisher
from fadecast.storage.recovery import (
    newest_run_id,
    record_aborted_run,
    recover,
    remove_temporary_files,
    reserve_disk_space,
)
from fadecast.storage.repair import repair
from fadecast.storage.results import update_latest
from fadecast.storage.store import Store
from fadecast.tasks.prognosis import registry


def run_pipeline(request: RunRequest, progress: Progress | None = None, launch: Launch = call_directly) -> Run:
    """Bring a store up to date: lock it, repair any damage, run the stages, publish and send alerts.

    Args:
        request: The input paths, the store, the settings and which stages to run.
        progress: Told what is happening. By default nothing is shown.
        launch: How each stage's work is called: directly, or as a Prefect task.

    Returns:
        The run's record, also if it failed. An exception is raised only if the run cannot start or is interrupted.
    """
    settings, store, progress = request.settings(), Store(request.store), progress or Progress()
    alerts = Alerts(store, Channels.configured(dict(settings.alerts)) if request.alerts else Channels(), progress)
    create_or_check(store)
    with locked(store):
        migrate(store)
        repairs = [finding.message for finding in repair(store)]
        for crashed in recover(store):
            progress.inform(f"Run {crashed.run_id} died before its end. What it had finished is kept.")
            alerts.run_aborted(crashed)
        run = Run.starting(request.recorded(), settings.recorded(), after=newest_run_id(store))
        run.repairs = repairs
        record = RunRecord(store, run, [stage.name for stage in stage_graph(settings)])
        log = RunLog(store.log(run.run_id))
        try:
            Ledger(store).save_run(run)
            reserve_disk_space(store)
            with one_math_thread(), log.catching_warnings():
                run = _compute_and_publish(request, settings, record, log, progress, launch)
        except (Exception, PanicException) as error:
            reason = f"{log.explain('The run', error)} The results published before are untouched."
            run = _abort(store, record.close().aborted("failed", reason), alerts)
            if "report" in run.stages and run.stages["report"].succeeded:  # it shows what was not published
                with suppress(Exception):
                    _rebuild_report(store, settings)
            return run
        except BaseException:
            _abort(store, record.close().aborted("interrupted", "Stopped by a signal."), alerts)
            raise
        follow_ups = {"Alerting": partial(alerts.run_published, run), "Tidying up": partial(collect_garbage, store)}
        if not run.stages["ingest"].succeeded and not request.until:
            follow_ups["Updating the report"] = partial(_rebuild_report, store, settings)
        _run_follow_ups(follow_ups, log, progress)
    return run


def _compute_and_publish(
    request: RunRequest, settings: Settings, record: RunRecord, log: RunLog, progress: Progress, launch: Launch
) -> Run:
    store, stages = Store(request.store), stage_graph(settings)
    wanted = with_upstream(stages, request.until or stages[-1].name)
    forced = with_downstream(stages, request.from_stage) if request.from_stage else set()
    workers = settings.run.workers or usable_cores()
    drop_from_history(store, request.forget)
    publisher, to_run = Publisher(store, workers), [stage for stage in stages if stage.name in wanted]
    with _batches(request, settings, to_run, workers, progress, in_flow=launch is not call_directly) as batches:
        runner = StageRunner(record, request, store, settings, batches, forced)

        def load_catalog(ended: list[str]) -> None:
            if workers > 1 and "ingest" in runner.outputs:
                publisher.load_ahead(runner.tables(ended, with_revisions=True))

        Scheduler(runner, wanted, launch, progress, log).run(stages, workers, meanwhile=load_catalog)
    run = runner.outcome()
    if run.stages["ingest"].succeeded:
        publishing = partial(publisher.publish, run, runner.tables(run.stages, with_revisions=True))
    else:
        publishing = partial(publisher.publish_failed_ingest, run, runner.files)
    with_retries("publishing", publishing, progress)
    try:
        update_latest(store)
    except OSError as error:
        problem = f"The results are published, but {store.latest} does not show them ({error.strerror or error})."
        advice = "Close any program that has a file in it open."
        run = run.model_copy(update={"status": "failed", "error": f"{run.error or ''} {problem} {advice}".strip()})
    with suppress(OSError):  # the publication holds this record too, and the next run takes it from there
        Ledger(store).save_run(run)
    return run


def _batches(
    request: RunRequest, settings: Settings, stages: list[Stage], workers: int, progress: Progress, in_flow: bool
) -> AbstractContextManager[Batches]:
    store, prognosers = Store(request.store), registry.chosen(settings.prognosers)
    if not request.dask:
        return local_batches(
            workers, progress, lambda: partial(prepare, Requirements.of_run(store, prognosers)), stages
        )
    from fadecast.flows.dask_batches import dask_batches

    return dask_batches(request.dask, workers, store, prognosers, progress, in_flow)


def _run_follow_ups(follow_ups: Mapping[str, Callable[[], None]], log: RunLog, progress: Progress) -> None:
    """Run the steps that follow publishing. An error in one is reported, and does not fail the run."""
    for name, step in follow_ups.items():
        try:
            step()
        except Exception as error:
            progress.inform(f"{name} failed: {log.explain(name, error)}")


def _rebuild_report(store: Store, settings: Settings) -> None:
    """Rebuild the report from the published results, when those are not what the report stage saw."""
    from fadecast.tasks.report.task import rebuild

    rebuild(store, settings.report, settings.backtest, settings.decisions)


def _abort(store: Store, run: Run, alerts: Alerts) -> Run:
    remove_temporary_files(store)
    with suppress(OSError):  # if even this cannot be written, the run counts as one that died
        record_aborted_run(store, run)
    alerts.run_aborted(run)
    return run
