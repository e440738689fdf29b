"""Sizes beyond which input is refused. Each sits well above real use; see docs/limits.md."""

from rtbeam.errors import RtbeamError

MAX_CHANNELS = 4096
MAX_BEAMS = 4096
MAX_TAPS = 8193
MAX_DECIMATION = 4096
MAX_NULLS = 256
MAX_SUBBANDS = 4096
MAX_LOOKS = 100_000
MAX_BANK_BYTES = 2 << 30
MAX_FILTER_BYTES = 16 << 30
MAX_FRAME_BYTES = 4 << 30
MAX_MESSAGE_BYTES = 64 << 20
MAX_CONTROL_BYTES = 64 << 10
MAX_COMMANDS_PER_S = 1000
MAX_PENDING_CHANGES = 1024
MAX_TEXT_BYTES = 16 << 20
MAX_NESTING = 32
WORRYING_LAG_S = 1.0  # A live run that is further behind says so.


def check_limit(what: str, value: int, limit: int) -> None:
    """Refuse `value` of `what` (a plural noun) when it is over `limit`."""
    if value > limit:
        raise RtbeamError(f"{value:,} {what} is over the limit; use {limit:,} or fewer.")
