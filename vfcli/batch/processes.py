"""Running jobs in worker processes on this machine.

Each worker holds one job at a time, so if it dies, that job is known and no other is lost. The standard pools
give up on all pending work instead.
"""

import multiprocessing
import signal
import sys
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection, wait

from vfcli.batch.job import BUG, Finished, Job, Outcome
from vfcli.formats.output import STANDARD_OUTPUT
from vfcli.support import cores
from vfcli.support.interrupt import ending_signals


def _serve(connection: Connection) -> None:
    # Ctrl-C is the parent's to handle. It then ends the workers in a way that lets them remove partial files.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for number in {signal.SIGTERM, *ending_signals()}:
        signal.signal(number, lambda *_: sys.exit(1))
    cores.claim()
    with suppress(EOFError, OSError):
        while True:
            connection.send(connection.recv().run(threads=1))


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs,), daemon=True)
        # A child inherits an ignored signal, so it is ignored from the child's first moment.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            self.process.start()
        finally:
            signal.signal(signal.SIGINT, handler)
        theirs.close()

    def give(self, job: Job) -> None:
        if job.path == STANDARD_OUTPUT:
            job = replace(job, contents={job.path: sys.stdin.buffer.read()})
        # If the worker is already dead, waiting on it will say so.
        with suppress(OSError):
            self.connection.send(job)

    def stop(self) -> None:
        self.connection.close()
        self.process.terminate()
        self.process.join(3)
        self.process.kill()


def in_processes(jobs: dict[int, Job], count: int) -> Finished:
    waiting = list(reversed(jobs))
    workers: list[_Worker] = []
    busy: dict[object, tuple[_Worker, int]] = {}

    def assign(worker: _Worker | None) -> None:
        if waiting:
            if worker is None:
                workers.append(worker := _Worker())
            index = waiting.pop()
            busy[worker.connection] = worker, index
            worker.give(jobs[index])

    try:
        for _ in range(count):
            assign(None)
        while busy:
            for connection in wait([worker.connection for worker, _ in busy.values()]):
                worker, index = busy.pop(connection)
                try:
                    outcome = worker.connection.recv()
                    assign(worker)
                except (EOFError, OSError):
                    worker.stop()
                    path, status = jobs[index].path, worker.process.exitcode
                    outcome = Outcome.failed(
                        path, f"{path}: the worker died (status {status}), perhaps out of memory", BUG
                    )
                    assign(None)
                yield index, outcome
    finally:
        for worker in workers:
            worker.process.terminate()
        for worker in workers:
            worker.stop()
