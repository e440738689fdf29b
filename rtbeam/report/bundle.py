"""The files that every page is made of: our theme, and plotly.js from its Python package."""

from importlib import metadata
from pathlib import Path

ASSETS = Path(__file__).parent / "assets"


def plotly_script() -> Path:
    """Find the bundle without importing plotly, of which nothing else is used."""
    return Path(
        str(metadata.distribution("plotly").locate_file("plotly/package_data/plotly.min.js"))
    )


def plotly_licence() -> str:
    package = metadata.distribution("plotly")
    texts = (package.read_text(name) for name in ("licenses/LICENSE.txt", "LICENSE.txt"))
    return next(filter(None, texts), "plotly.js is copyright Plotly, Inc., under the MIT licence.")
