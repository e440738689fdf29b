import importlib.util
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest

TOOL = Path(__file__).parents[2] / "tools" / "soak.py"
pytest.importorskip("psutil")


def test_one_round_of_deaths_and_pauses_leaves_every_sample_accounted_for():
    command = [sys.executable, TOOL, "--minutes", "0.001", "--rate", "96000"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "round 1" in result.stdout


def test_the_audit_finds_an_uncounted_loss_and_a_leak(monkeypatch):
    spec = importlib.util.spec_from_file_location("soak", TOOL)
    soak = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "soak", soak)
    spec.loader.exec_module(soak)

    def failures(figures):
        findings = soak.audit(figures)
        return [name for name, value, least, most in findings if not least <= value <= most]

    events = {"lost_senders": 6, "lost_subscribers": 12, "steers": 1, "lag_skipped_samples": 70}
    sound = soak.Figures(
        sender=Counter(written=10**6 + 70, dropped_samples=50),
        engine=Counter(samples_in=10**6, lost_samples=50, dropped_samples=9, **events),
        subscriber=Counter(lost_samples=9),
        witness=Counter(samples=10**6, upstream_lost_samples=50, upstream_skipped_samples=70),
        files=Counter(samples=10**6),
        recorders=Counter(parts=12),
        rounds=6,
        peaks_mib=[300] * 6,
        stops_s=[0.2],
    )
    damaged = sound.files + Counter(wrong_samples=1)
    assert failures(replace(sound, files=damaged)) == ["samples unlike the source: files"]
    assert failures(sound) == []
    assert failures(replace(sound, peaks_mib=range(300, 360, 10))) == ["memory growth, MiB"]
    short = sound.witness - Counter(samples=1)
    assert failures(replace(sound, witness=short)) == ["samples at the witness"]
    more = Counter(lost_samples=10)
    assert failures(replace(sound, subscriber=more)) == ["output lost, by the subscribers' count"]
