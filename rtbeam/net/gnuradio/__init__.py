"""Samples and commands to and from GNU Radio's ZeroMQ blocks."""

from rtbeam.net.gnuradio.commands import GnuRadioControl
from rtbeam.net.gnuradio.sink import GnuRadioSink
from rtbeam.net.gnuradio.source import GnuRadioSource

__all__ = ["GnuRadioControl", "GnuRadioSink", "GnuRadioSource"]
