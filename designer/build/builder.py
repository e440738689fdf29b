"""The path from spec to bank: plan, solve in tiles, make the filters, and say what was missed."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from designer.build.checkpoint import Checkpoint
from designer.build.jobs import Jobs
from designer.build.plan import DesignPlan, make_plan
from designer.build.realising import Realiser
from designer.build.symmetry import find_symmetric_looks
from designer.build.tuning import TuningPlan, at_some_centers, review_filters, with_tuning
from designer.build.workers import open_workers
from designer.diagnostics.review import filter_misses, review_bank
from designer.diagnostics.steering import with_best_steering
from designer.methods.base import CellLimits, Method, Solved
from designer.spec.read import SpecLike
from rtbeam.bank.bank import Bank
from rtbeam.bank.goals import Limit
from rtbeam.bank.tuning import Tuning
from rtbeam.errors import RtbeamError, RtbeamWarning
from rtbeam.model.band import format_hz
from rtbeam.model.directions import Look
from rtbeam.model.types import Complexes, Indices, Reals

_MOST_REVISIONS = 3  # Each revision of a method's goals solves the whole bank again.

Tile = tuple[slice, slice]  # Some subbands by some looks.


def design(
    spec: SpecLike,
    workers: int = 1,
    *,
    strict: bool = False,
    scheduler: str | None = None,
    progress: bool = False,
) -> Bank:
    """Design the bank for a spec: the path of a TOML file, a dict of its tables, or a `Spec`.

    Its weights are (subbands, looks, channels), with unit gain at each look. They are the same on
    one process, on `workers` of them, or on the Dask cluster at the address `scheduler`.
    Where physics forbids the spec, the bank holds the nearest beam, marks the cell and warns;
    `strict` makes that an `RtbeamError`, as a wrong spec is. `progress` shows a bar on stderr.
    An interrupted design resumes when it is called again.
    """
    bank = design_from_plan(make_plan(spec), workers, scheduler, progress)
    if strict and not bank.meets_spec:
        raise RtbeamError(" ".join(["The spec cannot be met.", *bank.notes]))
    return with_warnings(bank)


def with_warnings(bank: Bank) -> Bank:
    """Give each of the bank's notes as a warning."""
    for note in bank.notes:
        warnings.warn(note, RtbeamWarning, stacklevel=3)
    return bank


def design_from_plan(plan: DesignPlan, workers: int, scheduler: str | None, progress: bool) -> Bank:
    """Design a plan's bank, and leave its notes for the caller to give."""
    task, checkpoint = plan.task, Checkpoint(plan.fingerprint)
    with open_workers(workers, scheduler) as run:
        jobs, method = Jobs(run, checkpoint, progress), plan.method()
        looks = find_symmetric_looks(task, enabled=method.uses_symmetry)
        weights, limit, transform = _solve(method, looks.originals, jobs)
        for _ in range(_MOST_REVISIONS):
            if (revised := method.revise(limit[:, looks.sources])) is None:
                break
            method = revised
            weights, limit, transform = _solve(method, looks.originals, jobs)
        errors = {"gain_error_db": task.gain_error_db, "phase_error_deg": task.phase_error_deg}
        bank = Bank(
            array=task.array,
            band=task.band,
            frequencies_hz=task.frequencies_hz,
            looks_deg=task.looks_deg,
            weights=looks.spread(weights),
            method=plan.keys.method,
            goals=replace(method.goals, **errors),
            nulls=task.nulls,
            transform=transform,
            spec_text=plan.spec_text,
            wiring=plan.wiring,
            sectors=task.sectors,
        )
        realiser = Realiser(method, bank, looks, limit, jobs)
        if plan.tuning:
            bank = _tunable(realiser, plan.tuning)
        else:
            bank, steering_notes = with_best_steering(realiser.finished())
            bank = replace(bank, notes=(*_review(method, bank), *steering_notes))
    checkpoint.discard()
    return bank


def _review(method: Method[Any], bank: Bank) -> list[str]:
    return [*method.review(bank), *review_bank(bank)]


def _tunable(span: Realiser, plan: TuningPlan) -> Bank:
    """From the solved span of a range of centres, make its table and the bank at its own centre."""
    method, solved, looks, jobs = span.method, span.solved, span.looks, span.jobs
    # With nodes on the span's very edges, no centre's weights have to be extrapolated.
    edges_hz = solved.band.edges_hz(1)
    weights, _, transform = _solve(method, looks.originals, jobs, edges_hz, "edges")

    def with_edges(inner: Any, outer: Any) -> Any:
        return None if inner is None else np.concatenate([outer[:1], inner, outer[1:]])

    table = replace(
        solved,
        frequencies_hz=with_edges(solved.frequencies_hz, edges_hz),
        weights=with_edges(solved.weights, looks.spread(weights)),
        transform=with_edges(solved.transform, transform),
    )
    achieved = span.judge_table(table)
    nodes = table.frequencies_hz, table.weights, table.transform
    tuning = Tuning(plan.range_hz, *nodes, achieved.limit, seal=0)

    weights, limit, transform = _solve(method, looks.originals, jobs, plan.frequencies_hz, "own")
    own = replace(
        solved,
        band=plan.band,
        frequencies_hz=plan.frequencies_hz,
        weights=looks.spread(weights),
        transform=transform,
    )
    others = at_some_centers(with_tuning(own, tuning))
    bank, steering_notes = with_best_steering(
        Realiser(method, own, looks, limit, jobs, others).finished()
    )
    bank = with_tuning(bank, tuning)
    spanned = _review(method, replace(solved, achieved=achieved))
    notes = [f"Over the tuning range: {note[0].lower()}{note[1:]}" for note in spanned]
    # The span holds the bank's own band, so most of what that misses has been said.
    is_new = achieved.met.all() and not bank.meets_spec
    notes += _review(method, bank) if is_new else filter_misses(bank)
    return replace(bank, notes=(*notes, *review_filters(bank), *steering_notes))


def _solve(
    method: Method[Any],
    looks: Indices,
    jobs: Jobs,
    frequencies_hz: Reals | None = None,
    stage: str = "cells",
) -> tuple[Complexes, CellLimits, Complexes | None]:
    """Solve some looks at every subband, or at other frequencies in a `stage` of their own."""
    frequencies_hz = method.task.frequencies_hz if frequencies_hz is None else frequencies_hz
    looks_deg = method.task.looks_deg[looks]
    cells = (len(frequencies_hz), len(looks))
    weights = np.empty((*cells, method.task.array.channels), dtype=complex)
    limit, transform = np.zeros(cells, dtype=np.uint8), None
    tiles = dict(enumerate(_tiles(cells, method.tile_shape)))
    work = {
        number: partial(_solve_tile, frequencies_hz[rows], looks_deg[columns])
        for number, (rows, columns) in tiles.items()
    }
    sizes = {number: limit[tile].size for number, tile in tiles.items()}
    for number, solved in jobs.kept("solving", stage, method, work, sizes):
        weights[tile := tiles[number]] = solved.weights
        limit[tile] = Limit.NONE if solved.limit is None else solved.limit
        if solved.transform is not None:
            if transform is None:
                transform = np.empty((cells[0], *solved.transform.shape[1:]), dtype=complex)
            transform[tile[0]] = solved.transform
    return weights, limit, transform


def _solve_tile(frequencies_hz: Reals, looks_deg: Reals, method: Method[Any]) -> Solved:
    solved = method.solve(frequencies_hz, looks_deg)
    if (failed := np.argwhere(~np.isfinite(solved.weights).all(axis=-1))).size:
        raise RtbeamError(
            f"The solver found no finite weights for the look {Look(*looks_deg[failed[0, 1]])} at "
            f"{format_hz(frequencies_hz[failed[0, 0]])}. Check the array, or ease the spec."
        )
    return solved


def _tiles(cells: tuple[int, int], shape: tuple[int | None, int | None]) -> list[Tile]:
    """Cut the bank up. The cuts never depend on the workers, so neither do the weights."""
    rows, columns = (
        [slice(start, start + (size or count)) for start in range(0, count, size or count)]
        for count, size in zip(cells, shape, strict=True)
    )
    return [(row, column) for column in columns for row in rows]
