"""Streams and control between processes. The wire formats are set out in docs/protocol.md."""
