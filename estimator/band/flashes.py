"""Finds where power comes and goes: the places worth examining for bursts."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import gammainccinv

from .humps import freedom
from .spectrogram import Spectrogram
from .tone import chi2_limit
from .transform import ROW_BLOCKS

_POOL = 4
_SUMMING = np.repeat(np.eye(8, dtype=np.float32), _POOL, axis=0)
_LEAST_RISE = 1.5
_UNEVEN = 12.0


@dataclass
class Flashes:
    """Cells of the time-frequency plane that rise over their own usual level, strongest first."""

    columns: np.ndarray
    widths: np.ndarray
    rows: np.ndarray
    heights: np.ndarray

    def __len__(self) -> int:
        return len(self.columns)


def pooled(level: np.ndarray) -> np.ndarray:
    """Sums of four neighbouring columns."""
    level = level[..., : level.shape[-1] // _POOL * _POOL]
    if level.shape[-1] % len(_SUMMING):
        return level.reshape(*level.shape[:-1], -1, _POOL).sum(-1)
    # As a matrix product it runs several times faster than as strided sums.
    return (level.reshape(-1, len(_SUMMING)) @ _SUMMING).reshape(*level.shape[:-1], -1)


def pyramid(level: np.ndarray) -> list[np.ndarray]:
    levels = [level]
    while levels[-1].shape[1] >= 32:
        levels.append(pooled(levels[-1]))
    return levels


def common_gain(frame: Spectrogram, levels: list[np.ndarray]) -> tuple[np.ndarray, bool]:
    """Each row's gain where the whole band rises or falls alike, and otherwise 1.

    The second result says whether strong signals follow, or only the noise does.
    """
    level = next(level for level in levels if level.shape[1] <= 64 or level is levels[-1])
    bins = frame.size // level.shape[1]
    level = level[:, level.shape[1] // 2 :] if frame.real else level
    level = level / frame.row_blocks[:, None] + (1e-13 * level.max() + 1e-36)
    usual = np.sort(level, axis=0)[len(level) // 2]
    # A stop band has no say. Bursts mislead the mean, and a row of carriers misleads the cells.
    each = frame.mean_power[frame.first_column :: max(1, frame.size // 256)] * bins
    passband = min(np.sort(spectrum)[len(spectrum) * 7 // 8] for spectrum in (usual, each))
    heard = usual > 1e-3 * passband
    ratio = np.sort((level / usual)[:, heard], axis=1)
    count = ratio.shape[1]
    gain = ratio[:, count // 4 : count - count // 4].mean(1)
    gain /= np.median(gain)
    scatter = 2 / np.sqrt(freedom(bins * count, 1) * frame.row_blocks)
    changed = abs(np.log(gain)) > 5 * scatter + 0.05
    # A small part of the band that swells all the time is a signal, such as speech.
    if not changed.any() or (heard.mean() < 0.4 and changed.mean() > 0.5):
        return np.ones(len(gain), np.float32), True
    # A strong burst lifts the whole band too, but lifts its own part far more.
    alike = np.where(gain > 1, ratio[:, -1] / gain, gain / ratio[:, 0]) < _UNEVEN
    alike &= (gain < 1) | (ratio[:, 0] > 0.25) | (bins < 4)  # Nothing gives way, as it does in FM.
    if (changed & ~alike).mean() > 0.1:
        return np.ones(len(gain), np.float32), True
    gain = np.where(changed & alike, gain, 1).astype(np.float32)
    total = level.sum(1)
    follows = np.log(total / np.median(total)) @ np.log(gain) >= 0.6 * np.log(gain) @ np.log(gain)
    return (gain if follows else np.maximum(gain, 1)), bool(follows)


def quiet_spectrum(frame: Spectrogram, levels: list[np.ndarray], mean: np.ndarray) -> np.ndarray:
    """The `mean` spectrum, lowered where some rows are far too quiet to belong to it."""
    depth = next(at for at, level in enumerate(levels) if level.shape[1] <= 1024)
    level, bins = levels[depth][: frame.blocks // ROW_BLOCKS], _POOL**depth
    low, high = chi2_limit(freedom(bins, ROW_BLOCKS), np.array([-3.0, 3.0])).astype(np.float32)
    average = level.mean(0)
    quiet = np.minimum(average, level.min(0) / low)
    if (quiet >= 0.6 * average).all():
        return mean
    for _ in range(2):
        calm = level <= high * quiet
        quiet = (level * calm).sum(0) / np.maximum(calm.sum(0), 1)
    share = np.where(quiet < 0.6 * average, quiet / np.maximum(average, 1e-37), 1)
    lowered = mean.copy()
    lowered[: len(share) * bins] *= np.repeat(share, bins)
    return lowered


def usual_level(level: np.ndarray, floor: np.ndarray, bins: int, mean: np.ndarray) -> np.ndarray:
    """The power per row with every burst off: the mean, unless some row is far too quiet for it."""
    quietest = level.min(0) / np.float32(chi2_limit(freedom(bins, ROW_BLOCKS), -2.7))
    return np.maximum(floor, np.minimum(mean, quietest))


@lru_cache(maxsize=256)
def rise_limit(bins: int, blocks: int, chance: float) -> float:
    """What noise power in such a cell exceeds with this chance, over its mean."""
    # Correlated bins have a heavier tail than their variance suggests.
    shape = freedom(bins, blocks) / 2 * (0.9 if bins == 1 else 0.78)
    return max(_LEAST_RISE, 1.04 * float(gammainccinv(shape, chance)) / shape)


def find_flashes(
    frame: Spectrogram,
    levels: list[np.ndarray],
    floor: np.ndarray,
    usual: np.ndarray,
    skipped: np.ndarray,
    chance: float,
) -> Flashes:
    """The flashes at every scale.

    `floor` and `usual` are per block, and `chance` is the false alarm probability of one cell.
    """
    found, floor, usual = [], floor * np.float32(ROW_BLOCKS), usual * np.float32(ROW_BLOCKS)
    each = usual
    for depth, level in enumerate(levels):
        bins, rows = _POOL**depth, 1
        if depth:
            floor = pooled(floor)
            whole = level[: frame.blocks // ROW_BLOCKS]
            usual = usual_level(whole, floor, bins, whole.mean(0))
        while len(level) >= (1 if rows == 1 else 3):
            peak = level.max(0)
            hot = np.flatnonzero(
                peak > usual * (rows * rise_limit(bins, ROW_BLOCKS * rows, chance))
            )
            hot = hot[hot * bins >= frame.first_column]
            hot = hot[~skipped[hot * bins + bins // 2]]
            if len(hot) and depth:
                # Where one bin outweighs the others, as on a cliff, the sum is far rougher.
                parts = each[hot[:, None] * bins + np.arange(bins)].astype(float)
                even = np.maximum(parts.sum(1) ** 2 / (parts**2).sum(1), 1)
                steps = np.log2(even).round().astype(int)
                limits = np.array(
                    [rise_limit(2**n, ROW_BLOCKS * rows, chance) for n in range(2 * depth + 1)]
                )
                hot = hot[peak[hot] > usual[hot] * rows * limits[steps]]
            if len(hot):
                # Ranked by density, with the cell that holds a burst best a little ahead.
                rank = (peak[hot] / rows - usual[hot]) / bins * (bins * rows) ** 0.1
                when = level[:, hot].argmax(0) * rows
                found.append(np.stack([hot * bins, 0 * hot + bins, when, 0 * hot + rows, rank]))
            count = len(level) // _POOL
            level = np.einsum("rpk->rk", level[: count * _POOL].reshape(count, _POOL, len(usual)))
            rows *= _POOL
    table = np.concatenate(found, axis=1) if found else np.zeros((5, 0))
    columns, widths, when, heights, _ = table[:, np.argsort(-table[4])].astype(int)
    return Flashes(columns, widths, when, heights)
