"""How a run ends, and what may change while it lasts."""

import pytest

from rigs.radio import wait_until
from subbin.estimator.dsp import fftw
from subbin.estimator.spectra.plan import Plan
from subbin.receiver import InputError, Marker, Meter, Receiver, Settings, Sink, Source, StreamInfo
from subbin.receiver.pipeline import ring, warmup
from tests.support import noise, tone

RATE_HZ = 8000


class Seconds(Source):
    """A carrier, a second at a time, and then `ending`."""

    def __init__(self, count, ending=EOFError):
        self.info = StreamInfo(rate_hz=RATE_HZ)
        self.closed = False
        self._samples = tone(RATE_HZ, count, 1000) + noise(RATE_HZ, count)
        self._ending = ending

    def read_into(self, buffer):
        second, self._samples = self._samples[:RATE_HZ], self._samples[RATE_HZ:]
        if not len(second):
            raise self._ending
        buffer[:RATE_HZ] = second[:, None].view("f4")
        return RATE_HZ

    def close(self):
        self.closed = True


class Collector(Sink):
    def __init__(self):
        self.rows, self.closed = [], False

    def write(self, readings):
        self.rows += readings

    def close(self):
        self.closed = True


def test_a_file_is_measured_up_to_its_fault_however_far_behind_the_worker_is(monkeypatch):
    def push_late(meter, samples, push=Meter.push):
        wait_until(lambda: receiver.error)
        return push(meter, samples)

    monkeypatch.setattr(Meter, "push", push_late)
    monkeypatch.setattr(ring, "_DRAIN_S", -1.0)
    monkeypatch.setattr(ring.Ring, "waiting", False)  # A slot for each read.
    sink = Collector()
    receiver = Receiver(Settings(), [sink], Seconds(3, InputError("damaged here")))
    with pytest.raises(InputError, match="damaged here"):
        receiver.run()
    assert [row.t_s for row in sink.rows] == pytest.approx([0.5, 1.5, 2.5], abs=0.05)


def test_kernels_are_compiled_and_the_fft_is_planned_before_a_radio_starts(monkeypatch):
    steps, source = [], Seconds(0)
    source.info = StreamInfo(rate_hz=20e6, live=True)
    monkeypatch.setattr(warmup, "compile_kernels", lambda _: steps.append("compile"))
    monkeypatch.setattr(fftw, "plan", lambda scratch: steps.append(scratch.shape[1]))
    monkeypatch.setattr(source, "read_into", lambda _: steps.append("read") or 1 / 0)
    with pytest.raises(ZeroDivisionError):
        Receiver(Settings(), source=source).run()
    assert steps == ["compile", Plan.choose(20e6).fft_size, "read"]


def test_a_sink_added_after_the_end_is_closed_again():
    receiver, sink = Receiver(Settings(), source=Seconds(1)), Collector()
    receiver.run()
    receiver.add_sink(sink)
    wait_until(lambda: sink.closed)


def test_a_source_that_fails_to_close_fails_the_run_and_the_sinks_close():
    source, sink = Seconds(1), Collector()
    source.close = lambda: 1 / 0
    with pytest.raises(ZeroDivisionError):
        Receiver(Settings(), [sink], source).run()
    assert sink.closed


@pytest.mark.parametrize("options", [{"watch": ["absent.toml"]}, {"invert": True}])
def test_refused_settings_leave_the_source_closed(options):
    source = Seconds(1)
    with pytest.raises(InputError):
        Receiver(Settings(**options), source=source)
    assert source.closed


def test_a_new_rate_is_refused_and_not_merely_noted():
    receiver = Receiver(Settings(), source=Seconds(1))
    with pytest.raises(InputError, match="rate cannot change"):
        receiver.update(rate="48k")
    assert receiver.settings.rate_hz is None


@pytest.mark.parametrize("center_hz", [None, 1e6])
def test_a_close_up_from_before_a_retune_is_not_shown_at_the_new_centre(center_hz):
    class Retuning(Seconds):
        markers = (Marker("retune", center_hz=center_hz),) if center_hz else ()

        def read_into(self, buffer):
            if len(self._samples) or not self.markers:
                return super().read_into(buffer)
            (marker,), self.markers = self.markers, ()
            return marker

    receiver = Receiver(Settings(), source=Retuning(2))
    receiver.snapshot()
    receiver.select(1000)
    receiver.run()
    snapshot = receiver.snapshot()
    assert (snapshot.detail is None) == (snapshot.floor is None) == (center_hz is not None)
