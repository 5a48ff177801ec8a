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
_LEAST_RISE = 1.35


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
    pairs = level[..., ::2] + level[..., 1::2]
    return pairs[..., ::2] + pairs[..., 1::2]


def pyramid(level: np.ndarray) -> list[np.ndarray]:
    levels = [level]
    while levels[-1].shape[1] >= 32:
        levels.append(pooled(levels[-1]))
    return levels


def common_gain(frame: Spectrogram, levels: list[np.ndarray]) -> np.ndarray:
    """Each row's gain where the whole band rises or falls together, and otherwise 1."""
    level = next(level for level in levels if level.shape[1] <= 64 or level is levels[-1])
    level = level[:, level.shape[1] // 2 :] if frame.real else level
    level = level / frame.row_blocks[:, None] + (1e-13 * level.max() + 1e-36)
    ratio = np.sort(level / np.median(level, axis=0), axis=1)
    gain = ratio[:, ratio.shape[1] // 4 : ratio.shape[1] // 2 + 1].mean(1)
    gain /= np.median(gain)
    scatter = 2 / np.sqrt(freedom(frame.size // (1 + frame.real), frame.row_blocks))
    changed = abs(np.log(gain)) > 5 * scatter + 0.05
    return np.where(changed, gain, 1).astype(np.float32)


def usual_level(level: np.ndarray, floor: np.ndarray, bins: int, rows: int) -> np.ndarray:
    """The power per row with every burst off: the mean, unless some row is far too quiet for it."""
    quietest = level.min(0) / np.float32(chi2_limit(freedom(bins, ROW_BLOCKS * rows), -2.7))
    mean = np.ones(len(level), np.float32) @ level / np.float32(len(level))
    return np.maximum(floor, np.minimum(mean, quietest))


@lru_cache(maxsize=256)
def rise_limit(bins: int, blocks: int, chance: float) -> float:
    """What noise power in such a cell exceeds with this chance, over its mean."""
    # Correlated bins have a heavier tail than their variance suggests.
    shape = freedom(bins, blocks) / 2 * (0.9 if bins == 1 else 0.78)
    return max(_LEAST_RISE, 1.04 * float(gammainccinv(shape, chance)) / shape)


def find_flashes(
    levels: list[np.ndarray], floor: np.ndarray, first_column: int, chance: float
) -> tuple[Flashes, np.ndarray]:
    """The flashes at every scale, and each column's usual power per block.

    `levels` holds whole rows only. `chance` is the false alarm probability of one cell.
    """
    found, floor = [], floor * np.float32(ROW_BLOCKS)
    usual_bins = floor
    for depth, level in enumerate(levels):
        bins, rows = _POOL**depth, 1
        usual = usual_level(level, floor, bins, 1)
        if depth == 0:
            usual_bins = usual
        while len(level) >= (1 if rows == 1 else 3):
            peak = level.max(0)
            hot = np.flatnonzero(
                peak > usual * (rows * rise_limit(bins, ROW_BLOCKS * rows, chance))
            )
            hot = hot[hot * bins >= first_column]
            if len(hot):
                # Ranked by density, with the cell that holds a burst best a little ahead.
                rank = (peak[hot] / rows - usual[hot]) / bins * (bins * rows) ** 0.1
                when = level[:, hot].argmax(0) * rows
                found.append(np.stack([hot * bins, 0 * hot + bins, when, 0 * hot + rows, rank]))
            whole = len(level) // _POOL
            level = np.einsum("rpk->rk", level[: whole * _POOL].reshape(whole, _POOL, len(usual)))
            rows *= _POOL
        floor = pooled(floor)
    table = np.concatenate(found, axis=1) if found else np.zeros((5, 0))
    columns, widths, when, heights, _ = table[:, np.argsort(-table[4])].astype(int)
    return Flashes(columns, widths, when, heights), usual_bins / np.float32(ROW_BLOCKS)
