"""Joint Gauss-Newton fit of frequency, drift and amplitude for all the lines of a frame."""

import numpy as np

from .kernel import NOISE_BINS
from .residual import Residual
from .tone import Segments, phasor

CLOSE_CELLS = 12
"""Lines nearer than this many 1/frame hertz are solved together; farther ones by iteration."""

_ITERATIONS = 12

_LINE = np.dtype(
    [
        ("cycles", float),
        ("sweep", float),
        ("amplitude", complex),
        (
            "snr",
            float,
        ),  # Over a bin's noise. It sets how far leakage is followed.
        ("inflation", float),  # Of the frequency's variance, by close neighbours.
        (
            "in_phase_noise",
            float,
        ),  # Leftover over the probe's whole band, as a variance of the mean.
        ("quadrature_noise", float),
    ]
)


class LineFit:
    """Keeps `residual` equal to the frame less `lines`. Cycles are per frame, from the centre."""

    def __init__(self, residual: Residual) -> None:
        self.residual = residual
        self._frame = frame = residual.frame
        self.cells_per_bin = frame.bin_hz * frame.duration_s
        self.segments = Segments(frame.tau)
        self.lines = np.zeros(0, _LINE)
        self.sums = np.zeros((0, len(self.segments.tau)), complex)
        """Each line's demodulated series, free of the other lines, in segments."""
        self.share = np.zeros(self.sums.shape)
        self._phasors = np.zeros((0, frame.blocks), np.complex64)

    def column(self, cycles: np.ndarray) -> np.ndarray:
        return cycles / self.cells_per_bin + self._frame.size // 2

    def add(self, cycles: np.ndarray, sweep: np.ndarray, snr: np.ndarray) -> None:
        new = np.zeros(len(cycles), _LINE)
        new["cycles"], new["sweep"], new["snr"], new["inflation"] = cycles, sweep, snr, 1
        index = len(self.lines) + np.arange(len(new))
        self.lines = np.concatenate([self.lines, new])
        self._phasors = np.concatenate([self._phasors, phasor(cycles, sweep, self._frame.tau)])
        self.sums = np.concatenate([self.sums, np.zeros((len(new), self.sums.shape[1]))])
        self.share = np.concatenate([self.share, np.zeros((len(new), self.sums.shape[1]))])
        self._observe(index)
        # Settled on the segments first, most lines need taking out only once.
        sums, share, tau = self.sums[index], self.share[index], self.segments.tau
        used = np.maximum(share.sum(1), 1e-9)
        for attempt in range(2):
            before = self.lines[index]
            self.lines["amplitude"][index] = self.sums[index].sum(1) / used
            self.lines[index] = _stepped(self.lines[index], self._steps(index, jointly=False))
            if not attempt:
                after = self.lines[index]
                moved, bent = after["cycles"] - before["cycles"], after["sweep"] - before["sweep"]
                self.sums[index] = sums * phasor(-moved, -bent, tau)
        self._take_out(index)
        self._converge(self._near(cycles))

    def remove(self, unwanted: np.ndarray) -> None:
        if not unwanted.any():
            return
        gone = self.lines[unwanted]
        self._subtract(gone, self._phasors[unwanted], -1)
        self.lines, self._phasors = self.lines[~unwanted], self._phasors[~unwanted]
        self.sums, self.share = self.sums[~unwanted], self.share[~unwanted]
        self._converge(self._near(gone["cycles"]))

    @property
    def least_power(self) -> float:
        """Per bin: what rounding and the subtraction leave of the strongest line."""
        return 1e-11 * float(np.max(abs(self.lines["amplitude"]), initial=0)) ** 2

    def power_left(self, power: np.ndarray) -> np.ndarray:
        """The mean `power` per bin, with the lines taken out."""
        left, touched = power.copy(), self.residual.touched
        columns = self.residual.columns[touched]
        left[columns] = np.minimum(self.residual.mean_power()[touched], 1.05 * power[columns])
        return left

    def neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """For each line, the two nearest others and their distance in cells; infinite for none."""
        cycles, sweep = self.lines["cycles"], self.lines["sweep"]
        order = np.argsort(cycles)
        place = np.argsort(order)[:, None] + np.array([-2, -1, 1, 2])
        others = order[np.clip(place, 0, len(order) - 1)]
        distance = separation(cycles[others] - cycles[:, None], sweep[others] - sweep[:, None])
        distance[(place < 0) | (place >= len(order))] = np.inf
        nearest = np.argsort(distance, axis=1)[:, :2]
        return np.take_along_axis(others, nearest, 1), np.take_along_axis(distance, nearest, 1)

    def _near(self, cycles: np.ndarray) -> np.ndarray:
        """The lines whose probes hear these frequencies."""
        ordered, own = np.sort(cycles), self.lines["cycles"]
        span = 3 * self.cells_per_bin
        return np.flatnonzero(
            np.searchsorted(ordered, own + span) > np.searchsorted(ordered, own - span)
        )

    def _converge(self, index: np.ndarray) -> None:
        for left in reversed(range(_ITERATIONS)):
            if not len(index):
                return
            self._observe(index)
            steps = self._steps(index, jointly=True)
            lines = self.lines[index]
            change = steps**2 @ np.array([1, 1, 1 / 12, 1 / 320])
            noise = lines["in_phase_noise"] + lines["quadrature_noise"]
            # The last small step is left to the final fit of each line by itself.
            enough = np.where(lines["inflation"] > 1, 0.01, 0.3) * noise
            moved = change > enough + 1e-13 * abs(lines["amplitude"]) ** 2
            # In a crowd, the true noise shows only once the crowd is taken out.
            moved |= self._snr_heard(lines) > 10 * lines["snr"]
            if not left or not moved.any():
                return
            self._update(index[moved], steps[moved])
            index = self._near(self.lines["cycles"][index[moved]])

    def _observe(self, index: np.ndarray) -> None:
        lines = self.lines[index]
        series, usable, noise_bins = self.residual.probe(*self._tracks(lines))
        turn = np.exp(-1j * np.angle(lines["amplitude"]))
        series *= self._phasors[index].conj()
        share = self.segments.share if usable is None else self.segments.sums(usable)
        self.share[index] = share
        self.sums[index] = self.segments.sums(series) + share * lines["amplitude"][:, None]
        floats = series.view(np.float32)
        total = np.einsum("lb,lb->l", floats, floats)
        imbalance = np.real((series[:, None] @ series[..., None])[:, 0, 0] * turn**2)
        blocks = np.maximum(self.share[index].sum(1) * series.shape[1], 1)
        scale = 1 / (blocks * noise_bins * self.cells_per_bin)
        least = 1e-6 * total
        self.lines["in_phase_noise"][index] = np.maximum(total + imbalance, least) * scale
        self.lines["quadrature_noise"][index] = np.maximum(total - imbalance, least) * scale

    def _steps(self, index: np.ndarray, jointly: bool) -> np.ndarray:
        """Changes of gain, phase, slope and curvature, each times the line's magnitude."""
        tau = self.segments.tau
        shapes = np.stack([1 + 0j * tau, 1j + 0 * tau, 1j * tau, 0.5j * tau**2])
        amplitude = self.lines["amplitude"]
        leftover = (self.sums - self.share * amplitude[:, None])[index]
        leftover *= np.exp(-1j * np.angle(amplitude[index]))[:, None]
        gradient = np.zeros((len(self.lines), 4))
        gradient[index] = (leftover @ shapes.conj().T).real
        products = (shapes.conj()[:, None] * shapes).real.reshape(16, -1).T
        ridge = np.diag([1e-6, 1e-6, 1e-7, 1e-7])
        shares = self.segments.share[None] if self.residual.usable is None else self.share[index]
        alone = np.linalg.inv((shares @ products).reshape(-1, 4, 4) + ridge)
        alone = np.broadcast_to(alone, (len(index), 4, 4))
        steps = (alone @ gradient[index][..., None])[..., 0]
        if not jointly:
            return steps
        self.lines["inflation"][index] = 1
        others, distance = self.neighbours()
        close = distance[index] < CLOSE_CELLS
        if (crowded := close[:, 0]).any():
            own = index[crowded]
            group = np.column_stack([own, others[own]])
            present = np.column_stack([np.ones(len(own), bool), close[crowded]])
            members = self.lines[group]
            phase = np.angle(members["amplitude"])[..., None] + 2 * np.pi * (
                (members["cycles"] - members["cycles"][:, :1])[..., None] * tau
                + (members["sweep"] - members["sweep"][:, :1])[..., None] * tau**2 / 2
            )
            slopes = (present[..., None] * np.exp(1j * phase))[:, :, None] * shapes
            slopes = slopes.reshape(len(own), 12, -1)
            normal = ((slopes.conj() * self.share[own, None]) @ slopes.transpose(0, 2, 1)).real
            inverse = np.linalg.inv(normal + np.kron(np.eye(3), ridge))
            pull = (gradient[group] * present[..., None]).reshape(-1, 12, 1)
            steps[crowded] = (inverse[:, :4] @ pull)[..., 0]
            self.lines["inflation"][own] = np.maximum(
                inverse[:, 2, 2] / alone[crowded, 2, 2], 1.001
            )
        return steps

    def _update(self, index: np.ndarray, steps: np.ndarray) -> None:
        lines = self.lines[index]
        self._subtract(lines, self._phasors[index], -1)
        lines["snr"] = np.maximum(lines["snr"], self._snr_heard(lines))
        self.lines[index] = _stepped(lines, steps)
        self._take_out(index)

    def _take_out(self, index: np.ndarray) -> None:
        lines = self.lines[index]
        self._phasors[index] = phasors = phasor(lines["cycles"], lines["sweep"], self._frame.tau)
        self._subtract(lines, phasors, 1)

    def _snr_heard(self, lines: np.ndarray) -> np.ndarray:
        noise = (lines["in_phase_noise"] + lines["quadrature_noise"]) / 2 * self.cells_per_bin
        power = abs(lines["amplitude"]) ** 2
        return power / (NOISE_BINS * noise + 1e-11 * power + 1e-60)

    def _tracks(self, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.column(lines["cycles"]), lines["sweep"] / self.cells_per_bin, lines["snr"]

    def _subtract(self, lines: np.ndarray, phasors: np.ndarray, sign: int) -> None:
        tones = phasors * (sign * lines["amplitude"]).astype(np.complex64)[:, None]
        self.residual.subtract(*self._tracks(lines), tones)


def _stepped(lines: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Apply the steps, each held to where the model is still nearly linear."""
    steps = steps / np.maximum(abs(lines["amplitude"]), 1e-30)[:, None]
    steps /= np.maximum(abs(steps / (0.7, 1, 2, 10)).max(1, keepdims=True), 1)
    lines["amplitude"] *= (1 + steps[:, 0]) * np.exp(1j * steps[:, 1])
    lines["cycles"] += steps[:, 2] / (2 * np.pi)
    lines["sweep"] += steps[:, 3] / (2 * np.pi)
    return lines


def separation(cycles: np.ndarray, sweep: np.ndarray) -> np.ndarray:
    """The rms distance of two lines over a frame, in cells, from their differences."""
    return np.sqrt(cycles**2 + sweep**2 / 12)
