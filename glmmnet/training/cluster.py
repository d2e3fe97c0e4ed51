"""Where this process stands among those of a distributed fit. Lightning's environments recognise the launcher."""

from __future__ import annotations

import os
from typing import Any, NamedTuple

from glmmnet.errors import InputError

_SIGNS = ("TORCHELASTIC_RUN_ID", "SLURM_NTASKS", "LSB_JOBID")
"""Lightning is slow to import, so it is asked only where one of these is set."""


class Cluster(NamedTuple):
    """This process is rank ``number`` of ``size``, with ``per_machine`` on each machine.

    ``address`` is where the ranks meet, or None if they are all on this machine and this process starts them.
    ``launched`` says that a launcher has started every rank.
    """

    number: int = 0
    size: int = 1
    per_machine: int = 1
    address: str | None = None
    launched: bool = False


def launcher() -> Any | None:
    """Lightning's environment for torchrun, SLURM or LSF, if one of them started this process among others."""
    if not any(sign in os.environ for sign in _SIGNS) or "GLMMNET_CLUSTER" in os.environ:
        return None
    from pytorch_lightning.plugins import environments

    kinds: tuple[Any, ...] = (
        environments.TorchElasticEnvironment,
        environments.SLURMEnvironment,
        environments.LSFEnvironment,
    )
    found = next((kind() for kind in kinds if kind.detect()), None)
    # A batch script's shell is told of all its tasks, but only those that srun starts have a step.
    batch_script = os.environ.get("ENVIRONMENT") == "BATCH" and "SLURM_STEP_ID" not in os.environ
    if found is None or (isinstance(found, kinds[1]) and batch_script):
        return None
    return found if found.world_size() > 1 else None


def local_rank() -> int:
    return int(os.environ.get("LOCAL_RANK", os.environ.get("SLURM_LOCALID", 0)))


def find_cluster(local: int, nodes: int, wanted: bool) -> Cluster:
    """``local`` processes on each of ``nodes`` machines, unless a launcher has decided. ``wanted`` is False for one."""
    if (wanted or nodes > 1) and (found := launcher()) is not None:
        machines = int(os.environ.get("GROUP_WORLD_SIZE", os.environ.get("SLURM_NNODES", 1)))
        if nodes not in (1, machines):
            raise InputError(f"trainer.num_nodes is {nodes}, but the launcher started {machines}. Make them agree.")
        address = "env://" if "TORCHELASTIC_RUN_ID" in os.environ else f"tcp://{found.main_address}:{found.main_port}"
        return Cluster(found.global_rank(), found.world_size(), found.world_size() // machines, address, True)
    if nodes == 1:
        return Cluster(0, local, local)
    if missing := [name for name in ("MASTER_ADDR", "MASTER_PORT", "NODE_RANK") if name not in os.environ]:
        raise InputError(
            f"trainer.num_nodes={nodes} needs a launcher, such as torchrun or srun, or {', '.join(missing)} set on "
            "every machine."
        )
    address = f"tcp://{os.environ['MASTER_ADDR']}:{os.environ['MASTER_PORT']}"
    return Cluster(int(os.environ["NODE_RANK"]) * local, nodes * local, local, address)
