"""The engine's status, as Prometheus metrics."""

from collections.abc import Iterator

from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rtbeam.control.server import Handler
from rtbeam.io.zmq.messages import Message

# These stand at 0 from the start, since Prometheus misses the first rise of a new series.
_USUAL_LOSSES = (
    "lost_samples",
    "late_samples",
    "dropped_samples",
    "non_finite_samples",
    "skipped_samples",
    "lag_skipped_samples",
    "output_skipped_samples",
    "failed_outputs",
    "lost_senders",
)


class StatusCollector(Collector):
    def __init__(self, handle: Handler) -> None:
        self._handle = handle

    def collect(self) -> Iterator[Metric]:
        status = self._handle({"command": "status"})
        yield CounterMetricFamily("rtbeam_samples_in", "Samples taken in.", status["samples_in"])
        yield CounterMetricFamily("rtbeam_samples_out", "Samples given out.", status["samples_out"])
        losses = CounterMetricFamily("rtbeam_losses", "What was lost, by cause.", labels=["cause"])
        for cause, count in (dict.fromkeys(_USUAL_LOSSES, 0) | status["losses"]).items():
            losses.add_metric([cause], count)
        yield losses
        for name, text, value in (
            ("running", "1 from the first sample to the last.", status["state"] == "running"),
            ("lag_seconds", "How far a live run trails its source.", status["lag_s"]),
            ("load_ratio", "The share of real time that the samples take.", status["load"]),
            ("output_wait_ratio", "The part of it that waits for outputs.", status["output_wait"]),
            ("latency_seconds", "The most by which beams trail the input.", status["latency_s"]),
            ("beams", "Beams being formed.", len(status["beams"])),
            ("nulls", "Nulls added while running.", len(status["nulls"])),
            ("masked_channels", "Channels left out.", len(status["masked"])),
            ("bookings", "Changes that wait for their samples.", status["bookings"]),
        ):
            yield GaugeMetricFamily(f"rtbeam_{name}", text, value)
        if "analysis" in status:
            yield from _analysis_metrics(status["analysis"])


def _analysis_metrics(analysis: Message) -> Iterator[Metric]:
    active = sum(track["active"] for track in analysis["tracks"])
    faulty = sum(bool(channel["faults"]) for channel in analysis["channels"])
    yield GaugeMetricFamily("rtbeam_tracks", "Tracks whose source is heard now.", active)
    yield GaugeMetricFamily("rtbeam_faulty_channels", "Dead, clipped or invalid channels.", faulty)
    has_failed = analysis["failure"] is not None
    yield GaugeMetricFamily("rtbeam_analysis_failed", "1 once analysis has stopped.", has_failed)
    yield CounterMetricFamily(
        "rtbeam_skipped_frames", "Frames that analysis had no time for.", analysis["skipped_frames"]
    )
