"""A dask scheduler in this process, with real worker processes, all on loopback."""

import subprocess
import sys
from contextlib import contextmanager

import distributed

WORKER = """
import asyncio, sys
from distributed import Worker
{prelude}
async def main():
    options = dict(nthreads=1, host="127.0.0.1", dashboard=False, dashboard_address="127.0.0.1:0")
    async with Worker(sys.argv[1], local_directory=".", memory_limit=0, **options) as worker:
        await worker.finished()
asyncio.run(main())
"""


class Cluster:
    def __init__(self, client, folder):
        self.client, self.folder, self.workers = client, folder, []
        self.address = client.scheduler.address

    def add_worker(self, prelude="", env=None):
        command = [sys.executable, "-c", WORKER.format(prelude=prelude), self.address]
        count = len(self.client.nthreads())
        self.workers.append(subprocess.Popen(command, cwd=self.folder, env=env))
        self.client.wait_for_workers(count + 1, timeout=180)
        return self.workers[-1]


@contextmanager
def cluster_in(folder):
    with (
        distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as scheduler,
        distributed.Client(scheduler, set_as_default=False) as client,
    ):
        cluster = Cluster(client, folder)
        try:
            yield cluster
        finally:
            for worker in cluster.workers:
                worker.kill()
                worker.wait()
