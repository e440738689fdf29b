"""The dashboard: a live page that shows a running engine, and steers it."""

from rtbeam.web.dashboard import Dashboard

__all__ = ["Dashboard"]
