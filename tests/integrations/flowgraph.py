"""Plays a cf32 file through the block and prints its messages as JSON. Runs under GNU Radio."""

import json
import sys

import numpy as np
import pmt
from gnuradio import blocks, gr

from subbin.integrations.gnuradio_block import MeterBlock


def main(path, options, tags, calls, connected):
    stream_tags = [
        gr.tag_utils.python_to_tag(
            (offset, pmt.intern(key), pmt.to_pmt(tuple(value) if key == "rx_time" else value))
        )
        for offset, key, value in tags
    ]
    source = blocks.vector_source_c(np.fromfile(path, np.complex64), False, 1, stream_tags)
    meter, store, graph = MeterBlock(**options), blocks.message_debug(), gr.top_block()
    graph.connect(source, meter)
    if connected:
        graph.msg_connect(meter, "readings", store, "store")
    for method, value in calls:
        getattr(meter, method)(value)
    graph.run()
    print(json.dumps([pmt.to_python(store.get_message(n)) for n in range(store.num_messages())]))


main(**json.loads(sys.argv[1]))
