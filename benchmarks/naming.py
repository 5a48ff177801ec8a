"""`python -m benchmarks.naming [FOLDER]…`: how the labelled signals of recordings are named.

Without a FOLDER, those of the survey and the bands. Only labels at 10 dB or more in their own band
count, and each goes by the name that its rows have for the longest time.
"""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import click

from subbin.receiver import Reading

from . import field
from .markdown import print_table

LEAST_SNR_DB = 10.0
CORRECTED_LABELS = {"aero-600.ogg": "bpsk"}
"""Labelled `msk`, but its spectrum is flat, 3 dB down at half the symbol rate and empty from 0.7
of it. That is π/2-BPSK with a roll-off of 0.4. MSK is 9.5 dB down at half the rate."""


class Verdict(NamedTuple):
    recording: str
    label: dict[str, Any]
    name: str | None
    snr_db: float


def verdicts(folders: Iterable[str], seeds: Iterable[int]) -> Iterator[Verdict]:
    """For each label that has a modulation and a row."""
    for whole in (each for folder in folders for each in field.recordings(folder)):
        if not any(label.get("modulation") for label in whole.entry["signals"]):
            continue
        for recording in map(whole.variant, seeds):
            rows = [row for row in recording.measure() if row.kind != "event" and not row.is_echo]
            for label in recording.entry["signals"]:
                if label.get("modulation") and (own := [r for r in rows if _is_in(r, label)]):
                    yield _verdict(recording.name, label, own)


def _is_in(row: Reading, label: dict[str, Any]) -> bool:
    is_during = (
        abs(2 * row.t_s - label["start_s"] - label["end_s"]) < label["end_s"] - label["start_s"]
    )
    is_during |= abs(2 * row.t_s - label["start_s"] - label["end_s"]) < (row.duration_s or 0)
    return is_during and label["low_hz"] <= (row.offset_hz or 0) <= label["high_hz"]


def _verdict(recording: str, label: dict[str, Any], rows: list[Reading]) -> Verdict:
    named_s: Counter[str] = Counter()
    for row in rows:
        if row.modulation:
            named_s[row.modulation] += row.duration_s or 0  # pyright: ignore[reportArgumentType]
    main = max(rows, key=lambda row: (row.duration_s or 0) * 10 ** ((row.cn0_dbhz or 0) / 10))
    width_hz = main.bandwidth_hz or label["high_hz"] - label["low_hz"]
    name = max(named_s, key=lambda name: named_s[name], default=None)
    label = label | {"modulation": CORRECTED_LABELS.get(recording, label["modulation"])}
    return Verdict(recording, label, name, (main.cn0_dbhz or 0) - 10 * math.log10(width_hz))


def shares(found: list[Verdict]) -> tuple[float, float]:
    """Of the labels that are strong enough: those named rightly, and wrongly."""
    plain = [each for each in found if each.snr_db >= LEAST_SNR_DB]
    right = sum(each.name == each.label["modulation"] for each in plain)
    return right / len(plain), (sum(bool(each.name) for each in plain) - right) / len(plain)


@click.command(help=__doc__)
@click.argument("folders", nargs=-1)
@click.option("--seed", default=1, help="The first of the seeds (1).")
@click.option("--seeds", default=4, help="How many are pooled (4).")
def main(folders: tuple[str, ...], seed: int, seeds: int) -> None:
    logging.disable(logging.WARNING)
    found = list(verdicts(folders or ("survey", "bands"), range(seed, seed + seeds)))
    table: dict[str, Counter[str | None]] = {}
    for each in found:
        if each.snr_db >= LEAST_SNR_DB:
            table.setdefault(each.label["modulation"], Counter())[each.name] += 1
    rows = []
    for truth, names in sorted(table.items()):
        wrong = ", ".join(f"{n} `{name}`" for name, n in names.items() if name not in (truth, None))
        rows.append([f"`{truth}`", names[truth], names[None], wrong])
    print_table(["Label", "Named rightly", "Unnamed", "Named wrongly"], rows)
    click.echo("\n{:.0%} are named rightly, and {:.1%} wrongly.".format(*shares(found)))


if __name__ == "__main__":
    main()
