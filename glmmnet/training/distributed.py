"""Spreading a fit over several processes.

Rank 0 alone reads the table and writes files, and it sends each other rank only that rank's rows. The others wait in
``serve``. Where no launcher has started them, they are started here: Lightning's own launcher would run the user's
script again, which a notebook, a script without a guard, or a machine without the data cannot do.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle
import torch
import torch.distributed as dist

from glmmnet.errors import FitError
from glmmnet.nn.ranks import ALONE, Rank, acting_as
from glmmnet.training.cluster import Cluster
from glmmnet.training.monitor import Monitor

Result = TypeVar("Result")
CLUSTER = "GLMMNET_CLUSTER"
START_UP = timedelta(minutes=3)
READING = timedelta(hours=6)
"""On a cluster, the other ranks wait this long for rank 0 to read the table."""
_CPU = torch.device("cpu")


def _send(message: Any, number: int) -> None:
    # Classes from a script or a notebook cannot be imported by name, so they travel whole.
    dist.send_object_list([cloudpickle.dumps(message)], dst=number, device=_CPU)


def across_ranks(monitor: Monitor, job: Callable[..., Result], arguments: Callable[[Rank], tuple[Any, ...]]) -> Result:
    """Call ``job(monitor, *arguments(rank))`` on every rank of ``leading``, and return rank 0's result.

    ``job`` is a module-level function whose sums over rows go through ``nn.ranks.summed``.
    """
    if (size := monitor.runtime.ranks()) == 1:
        return job(monitor, *arguments(ALONE))
    with acting_as(Rank(0, size)):
        quiet = replace(monitor.runtime, progress=False, log_dir=None, logger=None)
        for number in range(1, size):
            _send((quiet, monitor.fingerprint, monitor.stages, job, arguments(Rank(number, size))), number)
        return job(monitor, *arguments(Rank(0, size)))


def serve(cluster: Cluster) -> dict[str, Any]:
    """The whole life of a rank other than 0: join, do each job on the rows that come with it, and get the result."""
    with _group(cluster):
        while True:  # Rank 0 ends it, or the loss of rank 0 raises an error.
            dist.recv_object_list(received := [b""], src=0, device=_CPU)
            if isinstance(message := cloudpickle.loads(received.pop()), dict):
                return message
            runtime, fingerprint, stages, job, arguments = message
            with acting_as(Rank(cluster.number, cluster.size)):
                monitor = Monitor(runtime, "", fingerprint)
                monitor.stages = stages
                job(monitor, *arguments)


@contextmanager
def leading(cluster: Cluster, result: Callable[[], dict[str, Any]]) -> Iterator[None]:
    """Be rank 0 for the block. Ranks that run the user's own program are sent the ``result`` at its end."""
    if cluster.size == 1:
        yield
        return
    with _group(cluster):
        yield
        for number in range(1, cluster.size):
            _send(result() if cluster.launched or number % cluster.per_machine == 0 else {}, number)


@contextmanager
def _group(cluster: Cluster) -> Iterator[None]:
    """Join the others for the block, first starting this machine's unless a launcher has."""
    threads, workers = torch.get_num_threads(), []
    with tempfile.TemporaryDirectory() as folder:
        try:
            place = cluster._replace(address=cluster.address or str(Path(folder) / "store"))
            if not cluster.launched:
                torch.set_num_threads(max(threads // cluster.per_machine, 1))
                workers = [_start_worker(place, local) for local in range(1, cluster.per_machine)]
            _join(place)
            yield
            for worker in workers:
                with suppress(subprocess.TimeoutExpired):
                    worker.wait(30)
        except RuntimeError as error:
            if isinstance(error, FitError) or not any(worker.poll() for worker in workers):
                raise
            raise FitError("One of the training processes died; it may have run out of memory.") from error
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
            if dist.is_initialized():
                dist.destroy_process_group()
            torch.set_num_threads(threads)


def _join(place: Cluster) -> None:
    backend, address = "cpu:gloo,cuda:nccl" if torch.cuda.is_available() else "gloo", str(place.address)
    if "://" in address:
        dist.init_process_group(backend, address, READING, place.size, place.number)
    else:
        # As a URL, a path with a space in it would be misread.
        dist.init_process_group(backend, None, START_UP, place.size, place.number, dist.FileStore(address, place.size))


def _start_worker(first: Cluster, local: int) -> subprocess.Popen[bytes]:
    place = first._replace(number=first.number + local, launched=True)
    settings = {CLUSTER: json.dumps(place), "LOCAL_RANK": str(local), "PYTHONPATH": os.pathsep.join(sys.path)}
    environment = os.environ | settings | {"OMP_NUM_THREADS": str(torch.get_num_threads())}
    # In its own session a worker misses the terminal's Ctrl-C, so rank 0 alone reports it.
    return subprocess.Popen([sys.executable, "-P", "-m", __name__], env=environment, start_new_session=True)


if __name__ == "__main__":
    # Rank 0 meets the same errors, or the loss of this rank, and explains them.
    try:
        serve(Cluster(*json.loads(os.environ[CLUSTER])))
    except (RuntimeError, ValueError):
        sys.exit(1)
