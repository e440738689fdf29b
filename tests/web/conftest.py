from tests.web.browsing import browser, visit

__all__ = ["browser", "visit"]
