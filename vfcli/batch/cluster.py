"""Running jobs on a Dask cluster. Inputs travel out and outputs back as bytes, so no disk need be shared."""

import logging
import os
import pkgutil
import sys
import tempfile
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from vfcli.batch.job import BUG, Finished, Job, Outcome
from vfcli.errors import InputError, UsageError, VfitError
from vfcli.formats.output import STANDARD_OUTPUT, open_output
from vfcli.support.size_limits import MAX_TEXT_BYTES
from vfcli.support.text import file_name
from vfcli.version import __version__

CONNECT_SECONDS = 10
WORKER_SECONDS = 60
# Only so many inputs are held in memory for each of the cluster's threads.
QUEUED_PER_THREAD = 2


def run_remotely(job: Job, version: str) -> tuple[Outcome, dict[str, bytes]]:
    # A worker may have joined since the versions were compared.
    if version != __version__:
        return Outcome.failed(job.path, f"{job.path}: the worker has vfit {__version__}, not {version}", 2), {}
    with tempfile.TemporaryDirectory() as folder:
        # A subcircuit is named after its file, so the names are kept, whichever system the paths are from.
        redirect = {path: Path(folder, str(index), file_name(path)) for index, path in enumerate(job.outputs())}
        for path in redirect.values():
            path.parent.mkdir()
        outcome = replace(job, redirect={name: str(path) for name, path in redirect.items()}).run(threads=1)
        return outcome, {name: path.read_bytes() for name, path in redirect.items() if path.exists()}


def _pack_inputs(job: Job) -> Job:
    contents = {}
    for path in job.inputs():
        try:
            if path != STANDARD_OUTPUT and os.path.getsize(path) > MAX_TEXT_BYTES:
                raise InputError(f"{path}: a file sent to a cluster may be {MAX_TEXT_BYTES >> 30} GiB at most")
            contents[path] = sys.stdin.buffer.read() if path == STANDARD_OUTPUT else Path(path).read_bytes()
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    return replace(job, contents=contents)


def _unpack_outputs(job: Job, future: Any) -> Outcome:
    try:
        outcome, files = future.result()
    except Exception as error:
        return Outcome.failed(job.path, f"{job.path}: the cluster lost this job: {type(error).__name__}: {error}", BUG)
    try:
        for path in job.outputs():
            if path in files:
                with open_output(path) as stream:
                    stream.write(files[path])
    except VfitError as error:
        return Outcome.failed(job.path, str(error), error.exit_code)
    return outcome


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise UsageError('--scheduler needs Dask; install vfit with its extra: pip install ".[cluster]"') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", "Sending large graph")
    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"the scheduler at {address} cannot be reached: {error}") from None
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except TimeoutError:
        client.close()
        raise InputError(f"the scheduler at {address} has had no workers for {WORKER_SECONDS} s") from None
    return client


def require_same_vfit(client: Any, address: str) -> None:
    # A function of the standard library is sent by name. Code would crash a Python of another version.
    ask = partial(pkgutil.resolve_name, "vfcli:__version__")
    try:
        # The scheduler unpacks each job too.
        versions = {f"the scheduler at {address}": client.run_on_scheduler(ask)}
    except ImportError:
        versions = {f"the scheduler at {address}": None}
    versions |= {f"the worker at {worker}": own for worker, own in client.run(ask, on_error="return").items()}
    for who, version in versions.items():
        if version != __version__:
            found = f"vfit {version}" if isinstance(version, str) else "no vfit"
            raise UsageError(f"{who} has {found}; the scheduler and every worker need vfit {__version__}")


def on_cluster(jobs: dict[int, Job], address: str) -> Finished:
    with _connect(address) as client:
        try:
            require_same_vfit(client, address)
            yield from _run_jobs(client, jobs, address)
        except VfitError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}" if client.status == "running" else "it is gone"
            raise InputError(f"the scheduler at {address} stopped answering: {cause}") from None


def _run_jobs(client: Any, jobs: dict[int, Job], address: str) -> Finished:
    from distributed import wait

    waiting, running = list(reversed(jobs)), dict[Any, int]()
    while waiting or running:
        room = QUEUED_PER_THREAD * max(1, sum(client.nthreads().values()))
        while waiting and len(running) < room:
            index = waiting.pop()
            try:
                running[client.submit(run_remotely, _pack_inputs(jobs[index]), __version__, pure=False)] = index
            except VfitError as error:
                yield index, Outcome.failed(jobs[index].path, str(error), error.exit_code)
        try:
            done = wait(list(running), WORKER_SECONDS, "FIRST_COMPLETED").done if running else ()
        except TimeoutError:
            if not client.nthreads():
                raise InputError(f"the scheduler at {address} has lost all its workers") from None
            continue
        for future in done:
            if future.cancelled():
                raise InputError(f"the scheduler at {address} stopped answering, and its jobs are lost")
            index = running.pop(future)
            yield index, _unpack_outputs(jobs[index], future)
