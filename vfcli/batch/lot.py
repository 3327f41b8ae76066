"""From the names on a command line to a lot of inputs and their outputs."""

import os
import re
from collections.abc import Callable, Generator, Iterable, Sequence
from pathlib import Path

from vfcli.batch.job import Finished, Job, Outcome, Watcher
from vfcli.errors import InputError, UsageError
from vfcli.formats.output import STANDARD_OUTPUT
from vfcli.formats.registry import is_data_name

STEM = "{stem}"


def expand_folders(names: Iterable[str], *, models: bool = False) -> list[str]:
    """Each folder gives its own data files, and with `models` its fitted models, in natural order."""
    paths = []
    for name in names:
        if not os.path.isdir(name):
            paths.append(name)
            continue
        try:
            entries = [entry.name for entry in os.scandir(name) if not entry.is_dir() and entry.name[0] != "."]
        except OSError as error:
            raise InputError(f"{name}: cannot be read: {error.strerror}") from None
        found = [entry for entry in entries if is_data_name(entry) or (models and entry.endswith(".vfit.json"))]
        if not found:
            raise InputError(f"{name}: this folder holds no Touchstone or CSV files")
        found.sort(key=lambda entry: re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), entry) + entry)
        paths += [os.path.join(name, entry) for entry in found]
    if paths.count(STANDARD_OUTPUT) > 1:
        raise UsageError("standard input can be read only once")
    return paths


def fill_stem(path: str, pattern: str) -> str:
    return pattern.replace(STEM, "stdin" if path == STANDARD_OUTPUT else Path(path).stem)


def run_lot(
    jobs: Sequence[Job], *, workers: int, scheduler: str | None, watcher: Watcher, advance: Callable[[], None]
) -> Generator[Outcome, None, None]:
    """Outcomes in input order, each as soon as those before it are known."""
    known = {index: done for index, job in enumerate(jobs) if (done := job.already_done())}
    pending = {index: job for index, job in enumerate(jobs) if index not in known}
    for _ in known:
        advance()
    finished: Finished
    if scheduler and pending:
        from vfcli.batch.cluster import on_cluster

        finished = on_cluster(pending, scheduler)
    elif min(workers, len(pending)) > 1:
        from vfcli.batch.processes import in_processes

        finished = in_processes(pending, min(workers, len(pending)))
    else:
        finished = ((index, job.run(watcher)) for index, job in pending.items())
    try:
        for index in range(len(jobs)):
            while index not in known:
                position, outcome = next(finished)
                known[position] = outcome
                advance()
            yield known.pop(index)
    finally:
        finished.close()
