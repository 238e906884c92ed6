import gc
import math
import os

import pytest

# Set before anything imports NumPy or Prefect, which read them once.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["DO_NOT_TRACK"] = "1"
os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
os.environ["PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY"] = "false"
os.environ.pop("PREFECT_API_URL", None)

gc.set_threshold(50_000)  # as the command line does, for speed


def pytest_collection_modifyitems(items):
    """The wheel's demo compiles its kernels anew. Run last, it would keep the other test processes waiting."""
    items.sort(key=lambda item: item.path.name != "test_wheel.py")


@pytest.fixture(autouse=True, scope="session")
def threads_only():
    """A worker process would not see what a test has patched. Runs of the command line do start workers."""
    from fadecast.flows import process_pool

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(process_pool, "_START_UP_S", math.inf)
        yield
