"""The stages of a design as jobs: shared among workers, shown on a bar, and kept to resume."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from tqdm import tqdm

from designer.build.checkpoint import Checkpoint
from designer.build.workers import Job, Runner
from designer.methods.base import Method, Solved

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Jobs:
    """Does numbered jobs, each of which takes the method. `sizes` gives the cells in each."""

    run: Runner
    checkpoint: Checkpoint
    progress: bool

    def done(
        self, what: str, method: Method[Any], work: Mapping[int, Job], sizes: Mapping[int, int]
    ) -> Iterator[tuple[int, Any]]:
        """Yield each job's result as it finishes. Jobs that have only a size count as done."""
        total = sum(sizes.values())
        before = total - sum(sizes[number] for number in work)
        with tqdm(
            desc=what,
            total=total,
            initial=before,
            unit="cell",
            leave=False,
            disable=not self.progress,
        ) as bar:
            for number, result in self.run(method, work):
                bar.update(sizes[number])
                yield number, result

    def kept(
        self,
        what: str,
        stage: str,
        method: Method[Any],
        work: Mapping[int, Job],
        sizes: Mapping[int, int],
    ) -> Iterator[tuple[int, Solved]]:
        """Yield the results that an interrupted design left, and then the rest as they finish."""
        left = {}
        for number, job in work.items():
            if (solved := self.checkpoint.load(method.goals, f"{stage}-{number}")) is None:
                left[number] = job
            else:
                yield number, solved
        if len(left) < len(work):
            done = sum(sizes[number] for number in work if number not in left)
            _log.info("Resuming: %d of %d cells are already solved.", done, sum(sizes.values()))
        for number, solved in self.done(what, method, left, sizes):
            self.checkpoint.save(method.goals, f"{stage}-{number}", solved)
            yield number, solved
