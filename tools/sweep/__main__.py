"""Design random specs, and fail if the running engine belies any cell that was called met.

python -m tools.sweep [FIRST_SEED] [LAST_SEED]
"""

import sys
import time
import warnings

import designer
from rtbeam import RtbeamWarning
from tools.sweep.audit import rejections
from tools.sweep.specs import random_spec


def main(first: int = 0, last: int = 199) -> int:
    warnings.simplefilter("ignore", RtbeamWarning)
    cells = met = rejected = 0
    for seed in range(first, last + 1):
        start_s = time.process_time()
        bank = designer.design(random_spec(seed))
        assert bank.achieved is not None
        spent_s, faults = time.process_time() - start_s, list(rejections(bank, seed))
        cells, met = cells + bank.achieved.met.size, met + bank.achieved.met.sum()
        rejected += len(faults)
        words = f"{bank.achieved.met.sum()} of {bank.achieved.met.size} cells met"
        print(
            f"{seed}: {words}, {bank.taps} taps, {spent_s:.1f} s", *faults, sep="\n  ", flush=True
        )
    print(f"{last - first + 1} specs; {met:,} of {cells:,} cells met; {rejected} readings rejected")
    return int(rejected > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
