"""Several processes as one: joining them when asked, and keeping their decisions the same."""

import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from etils import epath
from jax.experimental import multihost_utils

from mp_jax.data.records import Records, open_records
from mp_jax.errors import InputError

_PATIENCE = 60  # Seconds until a silent process counts as dead, and the others exit.


def _number(name: str) -> int:
    try:
        return int(os.environ[name])
    except (KeyError, ValueError):
        raise InputError(f"With MP_JAX_COORDINATOR set, {name} must be a whole number.") from None


def join() -> None:
    """Starts `jax.distributed` if the environment asks. Only `auto` may query the cluster or the cloud."""
    cluster: dict[str, Any]
    if os.environ.get("MP_JAX_COORDINATOR"):
        local = os.environ.get("MP_JAX_LOCAL_DEVICES")
        cluster = {
            "coordinator_address": os.environ["MP_JAX_COORDINATOR"],
            "num_processes": _number("MP_JAX_NUM_PROCESSES"),
            "process_id": _number("MP_JAX_PROCESS_ID"),
            "local_device_ids": [int(device) for device in local.split(",")] if local else None,
            "cluster_detection_method": "deactivate",
        }
        if cluster["coordinator_address"].startswith(("127.", "localhost:")):
            cluster["coordinator_bind_address"] = cluster["coordinator_address"]
    elif os.environ.get("MP_JAX_DISTRIBUTED") == "auto":
        cluster = {}
    else:
        return
    if not jax.distributed.is_initialized():
        jax.config.update("jax_enable_preemption_service", False)  # It would take SIGTERM from the loop.
        jax.distributed.initialize(**cluster, heartbeat_timeout_seconds=_PATIENCE, shutdown_timeout_seconds=_PATIENCE)


def is_primary() -> bool:
    return jax.process_index() == 0


def gather(*values: float) -> np.ndarray:
    """[process, value]: every process's numbers. It returns once all have called it."""
    mine = np.array(values, np.float32)
    return mine[None] if jax.process_count() == 1 else np.asarray(multihost_utils.process_allgather(mine))


def on_primary(action: Callable[[], object]) -> None:
    """Runs `action` in the first process while the others wait. If it is refused, all raise."""
    failure = None
    if is_primary():
        try:
            action()
        except (InputError, OSError) as error:
            failure = error
    if gather(failure is not None).any():
        raise failure or InputError("Process 0 stopped with an error; its output gives the cause.")


def shared_records(name: str, data_dir: epath.PathLike | None) -> Records:
    """The first process opens them first, since that may mean making them."""
    on_primary(lambda: open_records(name, data_dir))
    return open_records(name, data_dir)
