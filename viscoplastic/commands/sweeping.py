"""The command `sweep`: solve a case for many values, on all cores, and resume if interrupted."""

import argparse
import hashlib
import json
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing import get_context, parent_process
from pathlib import Path
from typing import Any

from viscoplastic.cases.study import Point, Results, Study
from viscoplastic.cases.tomlfile import within
from viscoplastic.commands.solving import given, output_folder
from vpcore import VERSION, checks
from vpcore.text import existing
from vpcore.threads import set_threads, thread_count

_JOURNAL = ".sweep-journal"
_DIED = "the process that solved it died, most likely for want of memory: use fewer --jobs"


def sweep(arguments: argparse.Namespace) -> int:
    """Solve a case file for every combination of some values, and write a table and a plot."""
    from viscoplastic.cases.study_report import write_study

    file = existing(arguments.case)
    with within(str(file)):
        study = Study.of(file, arguments.vary, given(arguments, "accuracy", "degree"))
    jobs = thread_count() if arguments.jobs is None else checks.count("--jobs", arguments.jobs)
    folder = output_folder(arguments.output or f"{file.stem}-sweep-results")
    journal = _Journal(folder / _JOURNAL)
    keys = [_key(study, point) for point in study.points]
    results = {i: journal.done[key] for i, key in enumerate(keys) if key in journal.done}
    total = len(keys)
    if results:
        print(f"Resuming: {len(results)} of {total} points are solved already.", file=sys.stderr)
    for index, found in _solved(study, [i for i in range(total) if i not in results], jobs):
        results[index] = found
        if found["status"] == "ok":  # a failed point gets another try next time
            journal.add(keys[index], found)
        values = ", ".join(f"{key} = {value}" for key, value in study.points[index].items())
        outcome = found["message"] if found["status"] != "ok" else f"{found['seconds']:.2g} s"
        print(f"[{len(results)}/{total}] {values}: {outcome}", file=sys.stderr, flush=True)
    rows = [results[index] for index in range(total)]
    names = ", ".join(write_study(study, rows, folder, arguments.plot))
    failed = [row["status"] for row in rows].count("failed")
    print(f"{total - failed} points solved, {failed} failed. Wrote {names} in {folder}")
    return 1 if failed else 0


class _Journal:
    """The results so far, a line for each point. A line that was cut short is ignored."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self.done: dict[str, Results] = {}
        for line in file.read_bytes().splitlines() if file.is_file() else []:
            with suppress(ValueError, TypeError):
                self.done.update(json.loads(line))

    def add(self, key: str, results: Results) -> None:
        with self._file.open("a", encoding="utf-8") as stream:
            stream.write("\n" + json.dumps({key: results}))


def _key(study: Study, point: Point) -> str:
    """A digest of all that a point's results depend on, so that stale ones are never reused."""
    top = study.table(point)
    stamps = [(file.stat().st_size, file.stat().st_mtime_ns) for file in _files(top, study.folder)]
    return hashlib.sha256(repr((VERSION, top, study.options, stamps)).encode()).hexdigest()


def _files(value: Any, folder: Path) -> Iterator[Path]:
    if isinstance(value, dict):
        for entry in value.values():
            yield from _files(entry, folder)
    elif isinstance(value, str):
        file = folder / os.path.expanduser(value.replace("\\", "/"))
        if os.path.isfile(file):
            yield file


def _solved(study: Study, indices: list[int], jobs: int) -> Iterator[tuple[int, Results]]:
    """Solve some points in worker processes, and yield each as it ends."""
    if not indices:
        return
    jobs = min(jobs, len(indices))
    threads = max(thread_count() // jobs, 1)
    lost = []
    with ProcessPoolExecutor(jobs, get_context("spawn"), _start_worker, (threads,)) as pool:
        futures = {pool.submit(study.solve, index): index for index in indices}
        for future in as_completed(futures):
            try:
                yield futures[future], future.result()
            except BrokenProcessPool:
                lost.append(futures[future])
    if lost and jobs == 1:  # a lone worker takes the points in order, so the first one killed it
        yield min(lost), {"status": "failed", "message": _DIED}
        lost.remove(min(lost))
    yield from _solved(study, sorted(lost), 1)


def _start_worker(threads: int) -> None:
    """A worker leaves Ctrl-C to its parent, and ends when that does."""

    def follow() -> None:
        parent = parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()
    set_threads(threads)
