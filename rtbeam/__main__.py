"""`python -m rtbeam` is the `rtbeam` command."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # Python puts the working folder first on its path, where a user's own designer.py would hide
    # ours. It stays only if rtbeam itself is there. Worker processes are given the same path.
    if not sys.flags.safe_path and Path(sys.path[0]) != Path(__file__).parents[1]:
        del sys.path[0]

    from rtbeam.cli.main import main

    raise SystemExit(main())
