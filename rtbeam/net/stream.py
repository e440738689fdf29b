"""Our own stream, on tcp:// and ipc://. A sink binds, and a source connects."""

from rtbeam.net.receiver import StreamSource
from rtbeam.net.sender import StreamSink

__all__ = ["StreamSink", "StreamSource"]
