"""A Dask scheduler and single-threaded workers on loopback, each a process of its own."""

import os
import socket
import subprocess
import sys


class LoopbackCluster:
    """A context manager that starts processes on request, and ends them all. Their scratch files go in `folder`."""

    def __init__(self, folder):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self._port = free.getsockname()[1]
        self.address, self._folder, self._processes = f"tcp://127.0.0.1:{self._port}", folder, []

    def start(self, role, before=""):
        """Start a "scheduler" or a "worker", which first runs the Python statements `before`."""
        words = ["--port", str(self._port)] if role == "scheduler" else [self.address, "--no-nanny", "--nthreads", "1"]
        words += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-c", f"{before}from distributed.cli.dask_{role} import main; main()", *words]
        environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(self._folder), "OMP_NUM_THREADS": "1"}
        self._processes.append(subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL))
        return self._processes[-1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            process.kill()
            process.wait()
