"""Measure rtbeam against its targets, and print the table. Run it on an idle machine.

python -m tools.benchmark                 # all but the lag and the scale
python -m tools.benchmark complex scale   # only these
"""

import argparse
import os
import platform
import subprocess
import sys
from collections.abc import Sequence
from pkgutil import resolve_name

from llvmlite import binding

PARTS = {
    "complex": ["engine:complex_samples"],
    "real": ["engine:real_samples"],
    "blocks": ["short_blocks:beside_zita", "short_blocks:single_blocks"],
    "sonar": ["sonar:rows"],
    "out-rate": ["out_rate:accuracy"],
    "threads": ["engine:two_threads"],
    "live": ["live:rate", "live:rate_of_integers"],
    "dashboard": ["live:rate_with_dashboard"],
    "latency": ["live:latency"],
    "lag": ["lag:held_by_output", "lag:held_by_processor"],
    "radio": ["engine:radio"],
    "bookings": ["engine:bookings"],
    "avx2": [],
    "designer": ["designer:rows"],
    "full-band": ["full_band:nested_line", "full_band:large_planes"],
    "analysis": ["analysis:rows"],
    "talkers": ["talkers:rows"],
    "start": ["commands:start_up"],
    "scale": ["engine:tenfold", "commands:long_recording", "designer:scale_rows"],
}
_OF_THE_KERNELS = "complex", "real", "blocks", "sonar", "out-rate", "threads", "live", "latency"


def main() -> None:
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parts = parser.parse_args().parts or [part for part in PARTS if part not in ("lag", "scale")]
    if unknown := set(parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    print(
        f"{binding.get_host_cpu_name()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    )
    print("\n| What | Measured | Target | |\n|---|---|---|---|")
    for part in parts:
        for name in PARTS[part]:
            for row in resolve_name(f"tools.benchmark.{name}")():
                print(row, flush=True)
    if "avx2" in parts and binding.get_host_cpu_features().get("avx2"):
        _again_with_avx2([part for part in parts if part in _OF_THE_KERNELS] or _OF_THE_KERNELS)


def _again_with_avx2(parts: Sequence[str]) -> None:
    """Numba reads its settings once, so this takes a new process."""
    features = ",".join(
        f"{'+' if on and 'avx512' not in name and 'avx10' not in name else '-'}{name}"
        for name, on in sorted(binding.get_host_cpu_features().items())
    )
    held = os.environ | {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": features}
    print("\nAgain, with Numba held to AVX2:", flush=True)
    subprocess.run([sys.executable, "-m", "tools.benchmark", *parts], env=held, check=True)


if __name__ == "__main__":
    main()
