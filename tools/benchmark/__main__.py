"""Measure rtbeam against its targets, and print the table. Run it on an idle machine.

python -m tools.benchmark                 # all but the lag and the scale
python -m tools.benchmark complex scale   # only these
"""

import argparse
import os
import platform
from pkgutil import resolve_name

from llvmlite import binding

PARTS = {
    "complex": ["engine:complex_samples"],
    "real": ["engine:real_samples"],
    "avx2": ["engine:without_avx512"],
    "scipy": ["engine:without_fftw"],
    "threads": ["engine:two_threads"],
    "live": ["live:rate"],
    "dashboard": ["live:rate_with_dashboard"],
    "latency": ["live:latency"],
    "lag": ["lag:held_by_output", "lag:held_by_processor"],
    "radio": ["engine:radio"],
    "bookings": ["engine:bookings"],
    "designer": ["designer:rows"],
    "full-band": ["full_band:nested_line", "full_band:large_planes"],
    "analysis": ["analysis:rows"],
    "start": ["commands:start_up"],
    "scale": ["engine:tenfold", "commands:long_recording", "designer:scale_rows"],
}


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


if __name__ == "__main__":
    main()
