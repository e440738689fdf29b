"""The path from spec to bank: plan, solve in blocks, measure, and say what was missed."""

import logging
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

from designer.checkpoint import Checkpoint
from designer.methods.base import Limits, Method, Solved
from designer.plan import Plan, make_plan
from designer.review import measure_cells, review_bank
from designer.spec.read import SpecLike
from designer.workers import Runner, open_workers
from rtbeam.bank.bank import Achieved, Bank
from rtbeam.errors import RtbeamError, RtbeamWarning
from rtbeam.model.band import format_hz
from rtbeam.model.directions import Look
from rtbeam.model.measures import Measures
from rtbeam.model.types import Complexes

_MEASURING_JOBS = 8

Block = tuple[slice, slice]

_log = logging.getLogger(__name__)


def design(
    spec: SpecLike,
    workers: int = 1,
    *,
    strict: bool = False,
    scheduler: str | None = None,
    progress: bool = False,
) -> Bank:
    """Design the bank for a spec: the path of a TOML file, a dict of its tables, or a `Spec`.

    The bank is the same on one process, on `workers` of them, or on the Dask cluster at
    `scheduler`. Where physics forbids the spec, it holds the nearest beam, marks the cell and
    warns; `strict` makes that an error. An interrupted design resumes when it is called again.
    """
    bank = carry_out(make_plan(spec), workers, scheduler, progress)
    if strict and bank.achieved is not None and not bank.achieved.met.all():
        raise RtbeamError(" ".join(["The spec cannot be met.", *bank.notes]))
    return with_warnings(bank)


def with_warnings(bank: Bank) -> Bank:
    """Give each of the bank's notes as a warning."""
    for note in bank.notes:
        warnings.warn(note, RtbeamWarning, stacklevel=3)
    return bank


def carry_out(plan: Plan, workers: int, scheduler: str | None, progress: bool) -> Bank:
    method, task = plan.method(), plan.task
    with open_workers(method, workers, scheduler) as run:
        checkpoint = Checkpoint(plan.fingerprint)
        weights, limit, transform = _solve(method, run, checkpoint, progress)
        measures = _measure(weights, run, progress)
    bank = Bank(
        array=task.array,
        band=task.band,
        frequencies_hz=task.frequencies_hz,
        looks_deg=task.looks_deg,
        weights=weights,
        method=plan.keys.method,
        goals=method.goals,
        achieved=Achieved(*measures, method.judge(measures, limit)),
        nulls=task.nulls,
        transform=transform,
        spec_text=plan.spec_text,
    )
    bank = replace(bank, notes=(*method.review(bank), *review_bank(bank)))
    checkpoint.discard()
    return bank


def _solve(
    method: Method[Any], run: Runner, checkpoint: Checkpoint, progress: bool
) -> tuple[Complexes, Limits, Complexes | None]:
    task = method.task
    cells = (len(task.frequencies_hz), len(task.looks_deg))
    blocks = _blocks(cells, method.block_shape)
    weights = np.empty((*cells, task.array.channels), dtype=complex)
    limit = np.zeros(cells, dtype=np.uint8)
    transform = None

    kept = {n: solved for n in range(len(blocks)) if (solved := checkpoint.load(n)) is not None}
    if done := sum(limit[blocks[number]].size for number in kept):
        _log.info("Resuming: %d of %d cells are already solved.", done, limit.size)
    jobs = {n: partial(_solve_block, block) for n, block in enumerate(blocks) if n not in kept}

    def results(bar: tqdm) -> Iterator[tuple[int, Solved]]:
        yield from kept.items()
        for number, solved in run(jobs):
            checkpoint.save(number, solved)
            bar.update(limit[blocks[number]].size)
            yield number, solved

    with _bar("solving", limit.size, progress, done) as bar:
        for number, solved in results(bar):
            weights[blocks[number]] = solved.weights
            limit[blocks[number]] = 0 if solved.limit is None else solved.limit
            if solved.transform is not None:
                if transform is None:
                    transform = np.empty((cells[0], *solved.transform.shape[1:]), dtype=complex)
                transform[blocks[number][0]] = solved.transform
    return weights, limit, transform


def _solve_block(block: Block, method: Method[Any]) -> Solved:
    frequencies_hz, looks_deg = (
        method.task.frequencies_hz[block[0]],
        method.task.looks_deg[block[1]],
    )
    solved = method.solve(frequencies_hz, looks_deg)
    if (failed := np.argwhere(~np.isfinite(solved.weights).all(axis=-1))).size:
        raise RtbeamError(
            f"The solver found no finite weights for the look {Look(*looks_deg[failed[0, 1]])} at "
            f"{format_hz(frequencies_hz[failed[0, 0]])}. Check the array, or ease the spec."
        )
    return solved


def _measure(weights: Complexes, run: Runner, progress: bool) -> Measures:
    """Measure whole subbands at a time, since all of their looks share one grid of directions."""
    subbands, looks, _ = weights.shape
    rows = [row for row, _ in _blocks((subbands, 1), (-(-subbands // _MEASURING_JOBS), None))]
    jobs = {number: partial(_measure_rows, row, weights[row]) for number, row in enumerate(rows)}
    measures = np.empty((len(Measures._fields), subbands, looks))
    with _bar("measuring", subbands * looks, progress) as bar:
        for number, measured in run(jobs):
            measures[:, rows[number]] = measured
            bar.update(measured[0].size)
    return Measures(*measures)


def _measure_rows(rows: slice, weights: Complexes, method: Method[Any]) -> Measures:
    task = method.task
    frequencies_hz = task.frequencies_hz[rows]
    return measure_cells(
        task.array, task.band, method.goals, frequencies_hz, task.looks_deg, weights
    )


def _blocks(cells: tuple[int, int], shape: tuple[int | None, int | None]) -> list[Block]:
    """Cut the bank up. The cuts never depend on the workers, so neither do the weights."""
    rows, columns = (
        [slice(start, start + (size or count)) for start in range(0, count, size or count)]
        for count, size in zip(cells, shape, strict=True)
    )
    return [(row, column) for column in columns for row in rows]


def _bar(what: str, cells: int, progress: bool, done: int = 0) -> tqdm:
    return tqdm(
        desc=what, total=cells, initial=done, unit="cell", leave=False, disable=not progress
    )
