"""Spreading a fit over several processes.

Rank 0 is the user's own process. It alone reads the table and writes files, and it sends each other rank only that
rank's rows. The others are started here, or by torchrun when there are several machines, and wait in ``serve``.
"""

from __future__ import annotations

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

import torch
import torch.distributed as dist

from glmmnet.errors import FitError
from glmmnet.nn.ranks import ALONE, Rank, acting_as
from glmmnet.training.runtime import Monitor, Runtime

Result = TypeVar("Result")
STORE = "GLMMNET_STORE"
START_UP = timedelta(minutes=3)
READING = timedelta(hours=6)
"""Under torchrun, the other ranks wait this long for rank 0 to read the table."""


def across_ranks(monitor: Monitor, job: Callable[..., Result], arguments: Callable[[Rank], tuple[Any, ...]]) -> Result:
    """Call ``job(monitor, *arguments(rank))`` on every rank, and return rank 0's result.

    ``job`` is a module-level function whose sums over rows go through ``nn.ranks.summed``.
    """
    size = monitor.runtime.ranks()
    monitor.spread = True
    if size == 1:
        return job(monitor, *arguments(ALONE))
    with _group(size), acting_as(Rank(0, size)):
        quiet = replace(monitor.runtime, progress=False, log_dir=None)
        for number in range(1, size):
            task = [quiet, monitor.fingerprint, monitor.stages, job, arguments(Rank(number, size))]
            dist.send_object_list([task], dst=number, device=torch.device("cpu"))
        return job(monitor, *arguments(Rank(0, size)))


def serve() -> None:
    """The whole life of a rank other than 0: join, take one job and its rows, and do it."""
    rank = Rank(int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"]))
    _join(rank, os.environ.get(STORE))
    received: list[Any] = [None]
    dist.recv_object_list(received, src=0, device=torch.device("cpu"))
    runtime, fingerprint, stages, job, arguments = received.pop()
    assert isinstance(runtime, Runtime)
    with acting_as(rank):
        monitor = Monitor(runtime, "", fingerprint)
        monitor.stages = stages
        job(monitor, *arguments)
    dist.destroy_process_group()


def _join(rank: Rank, store: str | None) -> None:
    backend = "cpu:gloo,cuda:nccl" if torch.cuda.is_available() else "gloo"
    method, patience = ("env://", READING) if store is None else (Path(store).as_uri(), START_UP)
    dist.init_process_group(backend, method, patience, rank.size, rank.number)


@contextmanager
def _group(size: int) -> Iterator[None]:
    """Be rank 0 of ``size`` for the block, starting the others unless torchrun has."""
    threads, workers = torch.get_num_threads(), []
    with tempfile.TemporaryDirectory() as folder:
        try:
            store = None if dist.is_torchelastic_launched() else str(Path(folder) / "store")
            if store is not None:
                torch.set_num_threads(max(threads // size, 1))
                workers = [_start_worker(Rank(number, size), store) for number in range(1, size)]
            _join(Rank(0, size), store)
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


def _start_worker(rank: Rank, store: str) -> subprocess.Popen[bytes]:
    settings = {"RANK": rank.number, "LOCAL_RANK": rank.number, "WORLD_SIZE": rank.size, STORE: store}
    settings |= {"OMP_NUM_THREADS": torch.get_num_threads(), "PYTHONPATH": os.pathsep.join(sys.path)}
    environment = os.environ | {name: str(value) for name, value in settings.items()}
    # In its own session a worker misses the terminal's Ctrl-C, so rank 0 alone reports it.
    return subprocess.Popen([sys.executable, "-P", "-m", __name__], env=environment, start_new_session=True)


if __name__ == "__main__":
    # Rank 0 meets the same errors, or the loss of this rank, and explains them.
    try:
        serve()
    except (FitError, ValueError, dist.DistError):
        sys.exit(1)
