"""Numba's cache only saves time, so nothing that is wrong with it may stop a start."""

import os
import subprocess
import sys

PROGRAM = """
import resource, signal, sys
import numpy as np
from rtbeam.engine.history import all_usable
if sys.argv[1] == "full":  # A file can be made, but no byte written to it.
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
assert not all_usable(np.float32([0, np.inf]).view(np.int32))
print(sum(all_usable.stats.cache_hits.values()))
"""


def test_a_full_disk_or_a_damaged_file_costs_only_a_compilation(tmp_path):
    def cache_hits(disk="roomy"):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return int(subprocess.check_output([sys.executable, "-c", PROGRAM, disk], env=environment))

    assert [cache_hits("full"), cache_hits()] == [0, 0]
    for pattern in ("*.nbc", "*.nbi"):
        (file,) = tmp_path.rglob(pattern)
        file.write_bytes(b"")
        assert cache_hits() == 0
    assert cache_hits() == 1
