"""A real Dask scheduler and its workers, on loopback."""

import os
import subprocess
import sys
from pathlib import Path

from distributed import Client

from tests.servers import HOST, free_port, wait_until

PATIENCE = 120
# Without a dashboard, each process still serves HTTP, and by default to everyone.
_PRIVATE = ["--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0"]


class Cluster:
    """The workers run in `folder`, where relative paths to the user's files lead nowhere."""

    def __init__(self, folder, workers=2):
        self._folder, self._size = folder, workers
        self._port = free_port()
        self.address = f"tcp://{HOST}:{self._port}"
        self._started = []
        self.workers = []

    def __enter__(self):
        try:
            self.scheduler = self._start("scheduler", "--port", str(self._port))
            self.add_workers(self._size)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for process in self._started:
            process.kill()
            process.wait()

    def add_workers(self, count):
        options = ["--no-nanny", "--nthreads", "1", "--local-directory", str(self._folder)]
        self.workers += [self._start("worker", self.address, *options) for _ in range(count)]
        with self.client() as client:
            wait_until(lambda: len(client.nthreads()) == len(self.workers), PATIENCE)

    def client(self):
        return Client(self.address, timeout=PATIENCE, set_as_default=False)

    def kill_worker(self):
        worker = self.workers.pop()
        worker.kill()
        worker.wait()

    def _start(self, *arguments):
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(Path(__file__).parents[2])}
        with (self._folder / "dask.log").open("a") as log:
            command = [sys.executable, "-m", "dask", *arguments, *_PRIVATE]
            process = subprocess.Popen(command, cwd=self._folder, env=environment, stdout=log, stderr=log)
        self._started.append(process)
        return process
