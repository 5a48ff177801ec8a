"""GNU Radio's averaged Hann spectrum of a cf32 file at 50% overlap, timed without its start-up.

Run it with the system's Python: speed_gnuradio.py FILE FFT_SIZE RATE
"""

import json
import sys
import time

from gnuradio import blocks, fft, gr


def main(path: str, size: int, rate_hz: int) -> None:
    graph = gr.top_block()
    source = blocks.file_source(gr.sizeof_gr_complex, path)
    total, spectra = blocks.add_ff(size), blocks.vector_sink_f(size)
    # Two branches half a block apart make the overlap, and let the FFTs use two cores.
    branches = [
        [
            *([blocks.skiphead(gr.sizeof_gr_complex, skip)] if skip else []),
            blocks.stream_to_vector(gr.sizeof_gr_complex, size),
            fft.fft_vcc(size, True, fft.window.hann(size), False, 1),
            blocks.complex_to_mag_squared(size),
            blocks.integrate_ff(rate_hz // size, size),
        ]
        for skip in (0, size // 2)
    ]
    for port, branch in enumerate(branches):
        graph.connect(source, *branch, (total, port))
    graph.connect(total, spectra)
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    graph.run()
    wall_s, cpu_s = time.perf_counter() - wall_s, time.process_time() - cpu_s
    print(json.dumps({"wall_s": wall_s, "cpu_s": cpu_s, "spectra": len(spectra.data()) // size}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
