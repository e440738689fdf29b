"""Runs, sources and sinks in a program: steered, stopped, and freed however they end."""

import gc
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtbeam
from rtbeam import Block, RtbeamError
from rtbeam.io.zmq.endpoint import free_endpoints
from rtbeam.model.directions import Look
from rtbeam.service.description import RunDescription
from tests.support import noise_for, stream_through, wait_for_line, wait_until


@pytest.fixture
def samples(ring_bank, tmp_path, monkeypatch):
    """Also in in.npy, beside an old out.npy."""
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", made := noise_for(ring_bank, 40_000))
    np.save("out.npy", ["old"])
    return made


def is_untouched(folder):
    names = sorted(path.name for path in folder.iterdir())
    return names == ["in.npy", "out.npy"] and np.load("out.npy").tolist() == ["old"]


@contextmanager
def nothing_left_open():
    """Without the collector's help."""

    def held():
        process = psutil.Process()
        links = [link.laddr for link in process.net_connections()]
        files = [(each.fd, each.path) for each in process.open_files()]
        # pyzmq keeps one thread for the process, from the first frame sent without a copy.
        threads = [each for each in threading.enumerate() if "zmq" not in type(each).__module__]
        return {*threads, *files, *links, sys.getswitchinterval(), gc.get_freeze_count()}

    gc.collect()
    before = held()
    gc.disable()
    try:
        yield
        # libzmq closes a socket on a thread of its own, a moment later.
        with suppress(AssertionError):
            wait_until(lambda: held() <= before, 20)
        assert held() - before == set()
    finally:
        gc.enable()


def with_everything():
    control, tracks = free_endpoints(2)
    return {"looks": [20], "threads": 2, "control": control, "tracks": tracks, "web": 0}


def test_changes_booked_before_the_start_land_exactly(ring_bank, samples):
    run = rtbeam.Run(ring_bank, "in.npy", "out.npy", looks=[20], spare_beams=1)
    beamformer = rtbeam.Beamformer(ring_bank, [20, None])
    for engine in (run, beamformer):
        assert engine.steer(0, 90, at=10_000) == 10_000
        assert engine.add_beam((200, 10), at=20_000) == (1, 20_000)
        assert engine.add_null(300, at=30_000) == 30_000
    assert run.status()["state"] == "waiting"
    assert run.wait().duration_s == 2.5
    np.testing.assert_array_equal(np.load("out.npy"), stream_through(beamformer, samples))
    assert (run.done, run.status()["state"]) == (True, "finished")
    with pytest.raises(RtbeamError, match="has ended"):
        run.steer(0, 0)


def test_a_stream_is_steered_as_it_runs_and_stopped_whole(ring_bank, samples, endpoint):
    stop = threading.Event()
    with (
        nothing_left_open(),
        rtbeam.open_sink(endpoint, channels=9, sample_rate_hz=16_000, stop=stop) as sink,
    ):
        with rtbeam.Run(ring_bank, endpoint, "out.npy", **with_everything()) as run:
            sink.write(samples[:20_000])
            wait_until(lambda: run.status()["samples_in"] == 20_000)
            start = run.steer(0, 90)
            with pytest.raises(TimeoutError):
                run.wait(0.01)
            sink.write(samples[20_000:])
            wait_until(lambda: run.status()["samples_in"] == 40_000)
        stop.set()
    beamformer = rtbeam.Beamformer(ring_bank, [20])
    beamformer.steer(0, 90, start)
    assert 15_000 < start <= 20_000
    np.testing.assert_array_equal(np.load("out.npy"), stream_through(beamformer, samples))


def test_leaving_the_block_finishes_a_recording(ring_bank, samples):
    with nothing_left_open(), rtbeam.Run(ring_bank, "in.npy", "out.npy", **with_everything()):
        pass
    np.testing.assert_array_equal(np.load("out.npy"), rtbeam.beamform(samples, ring_bank, 20))


def test_an_error_in_the_block_gives_the_output_up(ring_bank, samples, endpoint, tmp_path):
    stop = threading.Event()

    def fail_midway(sink):
        with rtbeam.Run(ring_bank, endpoint, "out.npy", **with_everything()) as run:
            sink.write(samples)
            wait_until(lambda: run.status()["samples_out"])
            stop.set()
            raise ZeroDivisionError

    with (
        nothing_left_open(),
        pytest.raises(ZeroDivisionError),
        rtbeam.open_sink(endpoint, channels=9, sample_rate_hz=16_000, stop=stop) as sink,
    ):
        fail_midway(sink)
    assert is_untouched(tmp_path)


@pytest.mark.parametrize("started", [False, True])
def test_a_run_that_heard_nothing_leaves_nothing(ring_bank, samples, endpoint, tmp_path, started):
    with nothing_left_open():
        run = rtbeam.Run(
            ring_bank, endpoint if started else "in.npy", "out.npy", **with_everything()
        )
        assert (run.start() if started else run).stop().samples == 0
    assert is_untouched(tmp_path)


def test_a_run_that_is_dropped_unstarted_is_freed(ring_bank, samples, tmp_path):
    with nothing_left_open():
        rtbeam.Run(ring_bank, "in.npy", "out.npy", **with_everything())
    assert is_untouched(tmp_path)


def test_a_run_that_cannot_be_put_together_frees_what_it_had(ring_bank, samples, tmp_path):
    options = with_everything()
    taken = options["control"].rpartition(":")[2]
    with nothing_left_open(), pytest.raises(RtbeamError, match="Give web another"):
        rtbeam.run(ring_bank, "in.npy", "out.npy", **options | {"web": taken})
    assert is_untouched(tmp_path)


def test_a_failure_on_the_runs_thread_reaches_the_caller(ring_bank, samples, endpoint, tmp_path):
    with (
        nothing_left_open(),
        rtbeam.open_sink(endpoint, channels=2, sample_rate_hz=16e3, live=True) as sink,
    ):
        run = rtbeam.Run(ring_bank, endpoint, "out.npy", looks=[0]).start()
        wait_until(lambda: sink.write(samples[:9, :2]) or run.done)
        for call in (run.wait, run.stop, lambda: run.steer(0, 5)):
            with pytest.raises(RtbeamError, match="has 2 channels, but the bank is for 9"):
                call()
    assert is_untouched(tmp_path)


@pytest.mark.parametrize("ending", ["run.wait()", "sys.stdin.read()"])
def test_ctrl_c_keeps_the_beams_and_a_bare_exit_keeps_the_old_file(
    ring_bank, samples, endpoint, tmp_path, ending
):
    ring_bank.save("bank.h5")
    program = (
        "import sys, time, rtbeam\n"
        f"run = rtbeam.Run('bank.h5', '{endpoint}', 'out.npy', looks=[20]).start()\n"
        "while run.status()['samples_in'] < 40_000: time.sleep(0.01)\n"
        "import threading; threading.Timer(1, lambda: print('ready', file=sys.stderr)).start()\n"
        f"{ending}"
    )
    pipes, stop = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}, threading.Event()
    with (
        subprocess.Popen([sys.executable, "-c", program], text=True, **pipes) as process,
        rtbeam.open_sink(endpoint, channels=9, sample_rate_hz=16_000, stop=stop) as sink,
    ):
        sink.write(samples)
        wait_for_line(process, "ready")
        if ending == "run.wait()":
            process.send_signal(signal.SIGINT)
        said = process.communicate(timeout=120)[1]
        stop.set()
    (tmp_path / "bank.h5").unlink()
    if ending == "run.wait()":
        assert said.endswith("KeyboardInterrupt\n")
        np.testing.assert_array_equal(np.load("out.npy"), rtbeam.beamform(samples, ring_bank, 20))
    else:
        assert "out.npy is unfinished" in said
        assert is_untouched(tmp_path)


def test_beamform_takes_one_look_or_none_of_the_samples_and_ends_its_threads(ring_bank, samples):
    with nothing_left_open():
        both = rtbeam.beamform(samples, ring_bank, np.array([[20, 10], [90, 0]]), threads=2)
    assert both.shape == (40_000, 2)
    for look in (Look(20, 10), "20,10", [(20, 10)]):
        np.testing.assert_allclose(
            rtbeam.beamform(samples, ring_bank, look), both[:, :1], atol=1e-6
        )
    assert rtbeam.beamform(samples[:0], ring_bank, 20).shape == (0, 1)
    with pytest.warns(rtbeam.RtbeamWarning, match="9 samples of NaN"):
        assert not rtbeam.beamform(np.full((1, 9), np.nan), ring_bank, 20).any()
    with pytest.raises(RtbeamError, match="Transpose"):
        rtbeam.beamform(samples.T, ring_bank, 20)
    with pytest.raises(RtbeamError, match="Did you mean 'nulls'"):
        rtbeam.beamform(samples, ring_bank, 20, null=[90])


def test_a_source_goes_on_where_a_loop_left_it_and_is_freed(samples):
    options = {"sample_rate_hz": 1000, "channels": [4, 2], "start_s": 1, "block_samples": 100}
    with nothing_left_open(), rtbeam.open_source("in.npy", **options) as source:
        starts = [next(iter(source)).start for _ in range(2)]
        block = next(source)
    assert [*starts, block.start] == [1000, 1100, 1200]
    np.testing.assert_array_equal(block.samples, samples[1200:1300, [4, 2]])
    with pytest.raises(RtbeamError, match="is closed"):
        next(source)


def test_a_publisher_and_a_reader_load_nothing_heavy(samples):
    program = (
        "import sys, rtbeam\n"
        "with rtbeam.open_source('in.npy', sample_rate_hz=8000) as source:\n"
        "    with rtbeam.open_sink('x.wav', channels=9, sample_rate_hz=8000) as sink:\n"
        "        sink.write(next(source))\n"
        "print(*{'h5py', 'numba', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == []


def test_a_wait_for_a_sender_can_be_stopped(endpoint):
    threading.Timer(0.1, (stop := threading.Event()).set).start()
    with nothing_left_open(), pytest.raises(RtbeamError, match="Stopped before"):
        rtbeam.open_source(endpoint, stop=stop)


def test_a_sink_keeps_the_clock_of_the_blocks_that_it_is_given(endpoint):
    ones = np.ones((10, 1), np.float32)

    def publish():
        with rtbeam.open_sink(endpoint, channels=1, sample_rate_hz=100) as sink:
            for each in (Block(ones, 50), 2 * ones[:, 0], Block(3 * ones, 75), Block(4 * ones, 0)):
                sink.write(each)
        return sink.losses

    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(publish)
        with rtbeam.open_source(endpoint) as source:
            heard = [(b.start, b.samples.mean(), b.gaps, b.restart) for b in source]
    gap = (70, 0, (range(70, 75),), False)
    assert heard == [
        (50, 1, (), False),
        (60, 2, (), False),
        gap,
        (75, 3, (), False),
        (0, 4, (), True),
    ]
    assert sending.result() == {"lost_samples": 5, "restarts": 1}


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (np.zeros((2, 5)), r"\(time, 2\), not \(2, 5\). Transpose"),
        (np.zeros(5), r"\(time, 2\)"),
        (np.zeros((5, 2), complex), "need center_hz"),
        (np.zeros((5, 2), bool), "plain numbers"),
    ],
)
def test_a_sink_that_fails_leaves_the_old_file(samples, tmp_path, wrong, message):
    def write_both():
        with rtbeam.open_sink("out.npy", channels=2, sample_rate_hz=100) as sink:
            sink.write(np.ones((5, 2)))
            sink.write(wrong)

    with nothing_left_open(), pytest.raises(RtbeamError, match=message):
        write_both()
    assert is_untouched(tmp_path)


def test_a_sink_that_is_never_closed_says_so(samples, tmp_path, caplog):
    with nothing_left_open():
        rtbeam.open_sink("out.npy", channels=9, sample_rate_hz=100).write(samples)
    assert "never closed" in caplog.text
    assert is_untouched(tmp_path)


SCALARS = (
    st.none() | st.booleans() | st.integers() | st.floats() | st.text("0123,-=:.a~/\0", max_size=6)
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(SCALARS, inner),
    max_leaves=4,
)


@pytest.mark.parametrize("name", RunDescription.declared())
@given(value=VALUES)
def test_any_value_is_refused_in_words_or_is_kept_when_checked_again(name, value):
    kind = RunDescription.declared()[name].kind
    try:
        once = kind(value)
    except RtbeamError:
        return
    assert kind(once) == once
