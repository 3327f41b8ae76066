"""Running jobs on a Dask cluster. Inputs travel out and outputs back as bytes, so no disk need be shared."""

import logging
import os
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from vfcli.batch.job import BUG, Finished, Job, Outcome
from vfcli.errors import InputError, UsageError, VfitError
from vfcli.formats.output import STANDARD_OUTPUT, open_output
from vfcli.support.size_limits import MAX_TEXT_BYTES
from vfcli.version import __version__

CONNECT_SECONDS = 10
WORKER_SECONDS = 60
# Only so many inputs are held in memory for each of the cluster's threads.
QUEUED_PER_THREAD = 2


def _run_remotely(job: Job, version: str) -> tuple[Outcome, dict[str, bytes]]:
    if version != __version__:
        return Outcome.failed(job.path, f"{job.path}: the worker has vfit {__version__}, not {version}", 2), {}
    with tempfile.TemporaryDirectory() as folder:
        # A subcircuit is named after its file, so the names are kept.
        redirect = {path: Path(folder, str(index), Path(path).name) for index, path in enumerate(job.outputs())}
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


def on_cluster(jobs: dict[int, Job], address: str) -> Finished:
    with _connect(address) as client:
        from distributed import wait

        waiting, running = list(reversed(jobs)), dict[Any, int]()
        while waiting or running:
            room = QUEUED_PER_THREAD * max(1, sum(client.nthreads().values()))
            while waiting and len(running) < room:
                index = waiting.pop()
                try:
                    running[client.submit(_run_remotely, _pack_inputs(jobs[index]), __version__, pure=False)] = index
                except VfitError as error:
                    yield index, Outcome.failed(jobs[index].path, str(error), error.exit_code)
            try:
                done = wait(list(running), WORKER_SECONDS, "FIRST_COMPLETED").done if running else ()
            except TimeoutError:
                if not client.nthreads():
                    raise InputError(f"the scheduler at {address} has lost all its workers") from None
                continue
            for future in done:
                index = running.pop(future)
                yield index, _unpack_outputs(jobs[index], future)
