"""A Dask cluster for the tests."""

from contextlib import contextmanager

import pytest


@contextmanager
def local_cluster(processes=False):
    """Yield a client of two workers that talk TCP on loopback.

    By default they are threads, which start sooner than processes.
    """
    distributed = pytest.importorskip("distributed")
    # Even without a dashboard the scheduler serves its health page, by default on a fixed port.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {
        "host": "127.0.0.1",
        "protocol": "tcp",
        "dashboard_address": None,
        "scheduler_kwargs": scheduler,
    }
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, processes=processes, **options
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client
