"""Where results that can be made again are kept between runs."""

import os
from pathlib import Path

from platformdirs import user_cache_path


def cache_folder() -> Path:
    """Return the cache's path, which may not exist yet, and may not be writable."""
    return Path(os.environ.get("RTBEAM_CACHE_DIR") or user_cache_path("rtbeam"))
