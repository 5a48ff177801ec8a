"""`subbin record`: save a source's samples as SigMF, without measuring them."""

import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from typing import TYPE_CHECKING

import click

from ..receiver.settings import Settings
from .options import SOURCE_GROUPS, SOURCE_HELP, SettingsCommand, with_settings
from .running import progress_bar, stop_on_signals

if TYPE_CHECKING:
    from ..receiver.capture import Capture
    from ..receiver.files.recorder import Recorder
    from ..receiver.source import StreamInfo

log = logging.getLogger(__name__)

_POLL_S = 0.1


@click.command(cls=SettingsCommand, epilog=SOURCE_HELP)
@with_settings(*SOURCE_GROUPS)
@click.option(
    "-o", "--output", "name", required=True, metavar="NAME",
    help="Write NAME.sigmf-meta and NAME.sigmf-data. Neither may exist.",
)  # fmt: skip
def command(settings: Settings, name: str) -> None:
    """Save IQ as SigMF, until --duration, the end of the input or Ctrl-C.

    Samples keep the radio's own type, and gaps and retunes become captures.
    """
    from ..receiver.capture import Capture
    from ..receiver.files.recorder import Recorder
    from ..receiver.files.sigmf import DATA, META
    from ..receiver.files.writer import refuse_existing, sigmf_stem
    from ..receiver.plugins import open_source
    from ..receiver.source import Marker

    refuse_existing(sigmf_stem(name) + META, sigmf_stem(name) + DATA)
    with closing(open_source(settings)) as source:
        capture = Capture(source, settings)
        with stop_on_signals() as stopped, closing(Recorder(name, source.info)) as recorder:
            if source.info.live and settings.duration_s is None:
                log.info("Recording to %s. Press Ctrl-C to stop", recorder.path)
            recorder.take(Marker(skipped_samples=capture.first_sample), 0)
            with ThreadPoolExecutor(1, "subbin-capture") as pool:
                capturing = pool.submit(capture.run, stopped)
                try:
                    _copy(capture, recorder, source.info)
                finally:
                    stopped.set()
            capturing.result()
    if recorder.dropped_samples:
        log.warning(
            "%d samples were left out, as gaps. Use a faster disk, or lower --rate",
            recorder.dropped_samples,
        )
    if recorder.size_bytes:
        size_mb = recorder.size_bytes / 1e6
        log.info("Saved %.6g s (%.1f MB) as %s", recorder.duration_s, size_mb, recorder.path)
    else:
        log.warning("No samples came, so nothing was saved")


def _copy(capture: "Capture", recorder: "Recorder", info: "StreamInfo") -> None:
    from ..receiver.source import Marker

    ends = [end for end in (info.total_samples, capture.end_sample) if end is not None]
    total = min(ends) - capture.first_sample if ends else None
    done = 0
    with progress_bar(lambda: (done, total), "Recording") as advance, suppress(EOFError):
        while recorder.error is None:
            item = capture.ring.get(_POLL_S)
            if item is not None:
                recorder.take(item, capture.first_sample + done)
            if isinstance(item, Marker):
                done += item.skipped_samples
                if item.flag:
                    log.warning("%s", item.message or item.flag)
            elif item is not None:
                done += len(item)
                capture.ring.release()
            advance()
