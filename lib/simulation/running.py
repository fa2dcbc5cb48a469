"""Running a study: in parallel, resumably, or from the rows that ship with the compendium."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from tqdm import tqdm

from lib.datasets import compendium_root
from lib.errors import InputError
from lib.files import write_atomically
from lib.simulation import results
from lib.simulation.study import FORMAT_VERSION, Study, replicate

Rows = list[dict[str, Any]]
Task = tuple[str, int]


def _on_this_machine(study: Study, tasks: list[Task], workers: int) -> Iterator[Rows]:
    if workers == 0:
        raise InputError("workers must be a positive number, or -1 for every core.")
    with joblib.parallel_config(backend="loky", inner_max_num_threads=1):
        parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
        yield from parallel(joblib.delayed(replicate)(study, *task) for task in tasks)


def _on_a_cluster(study: Study, tasks: list[Task], scheduler: str) -> Iterator[Rows]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install svybayes with its 'dask' extra."
        ) from None
    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r}. Start one with 'dask scheduler'."
        ) from None
    with client:
        futures = [client.submit(replicate, study, *task, pure=False) for task in tasks]
        for future in as_completed(futures):
            yield future.result()


def _checkpoint(folder: Path, study: Study, task: Task) -> Path:
    """Named after the settings, so that others never find it and later releases still do."""
    identity = json.dumps(
        [FORMAT_VERSION, study.settings, list(study.plan[task[0]])], sort_keys=True
    )
    return folder / hashlib.sha256(identity.encode()).hexdigest()[:16] / f"{task[0]}-{task[1]}.json"


def simulate(
    study: Study,
    *,
    workers: int = -1,
    scheduler: str | None = None,
    checkpoints: Path | None = None,
    known: pd.DataFrame | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """A row for each replicate and method. Replicates in `known` or `checkpoints` are not rerun."""
    tasks = study.tasks
    done: dict[Any, Rows] = {}
    if known is not None:
        for row in results.belonging(known, study).to_dict("records"):
            done.setdefault((row["scenario"], row["replicate"]), []).append(row)
        done = {task: rows for task, rows in done.items() if len(rows) == len(study.plan[task[0]])}
    for task in tasks if checkpoints else []:
        with suppress(OSError, ValueError):  # absent, or cut short by a power failure
            done[task] = json.loads(_checkpoint(checkpoints, study, task).read_text())  # type: ignore[arg-type]

    left = [task for task in tasks if task not in done]
    engine = (
        _on_a_cluster(study, left, scheduler)
        if scheduler
        else _on_this_machine(study, left, workers)
    )
    for rows in tqdm(
        engine, total=len(tasks), initial=len(done), unit="replicate", disable=not progress
    ):
        task = rows[0]["scenario"], rows[0]["replicate"]
        done[task] = rows
        if checkpoints:
            write_atomically(_checkpoint(checkpoints, study, task), json.dumps(rows))
    return results.tidy([row for task in tasks for row in done[task]])


def simulate_to_folder(
    study: Study, folder: Path, name: str, overwrite: bool = False, **how: Any
) -> pd.DataFrame:
    """Run a study and store it. Rows already stored are extended, never silently replaced."""
    path, known = results.rows_path(folder, name), None
    summary = folder / f"{name}_summary.csv"
    if not overwrite and (path.exists() or summary.exists()):
        known = results.read(path) if path.exists() else None
        if known is None or len(results.belonging(known, study)) < len(known):
            raise InputError(
                f"{summary if known is None else path} holds results of other settings, methods or "
                "replicates. Choose another folder with --out, or replace them with --overwrite."
            )
    checkpoints = folder / f"{name}.checkpoint"
    rows = simulate(study, checkpoints=checkpoints, known=known, **how)
    results.write(rows, folder, name)
    for task in study.tasks:
        _checkpoint(checkpoints, study, task).unlink(missing_ok=True)
    for emptied in [*checkpoints.glob("*"), checkpoints]:
        with suppress(OSError):  # another study's checkpoints stay
            emptied.rmdir()
    return rows


def stored_or_fresh(
    study: Study, name: str, workers: int = -1, recheck: int = 2
) -> tuple[pd.DataFrame, str]:
    """The study's rows, and a sentence on where they came from.

    Stored rows are used when they cover the study, after `recheck` replicates of each scenario
    have been computed again and found the same.
    """
    path = results.rows_path(compendium_root() / "data" / "derived", name)
    stored = results.belonging(results.read(path), study) if path.exists() else []
    if len(stored) < study.replicates * sum(map(len, study.plan.values())):
        rows = simulate(study, workers=workers)
        return (
            rows,
            f"No stored results match these settings, so all {len(rows):,} fits ran just now.",
        )
    assert isinstance(stored, pd.DataFrame)
    numbers = range(min(recheck, study.replicates))
    live = results.tidy(
        [row for s in study.plan for k in numbers for row in replicate(study, s, k)]
    )
    then = live[results.KEY].merge(stored, on=results.KEY)
    # Another processor rounds differently, which may change a Markov chain's path for a while.
    columns = ["estimate", "sd", "lower", "upper"]
    if not np.isclose(
        live[columns], then[columns], rtol=0, atol=0.02 * then[["sd"]].fillna(0), equal_nan=True
    ).all():
        raise InputError(
            f"The stored results of the study {name!r} differ from what this code computes. "
            f"Renew them with: svybayes simulate --study {name} --overwrite"
        )
    return (
        stored,
        f"These are {len(stored):,} stored fits; {len(live)} were rerun just now, and agree.",
    )
