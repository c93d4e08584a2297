"""GNU Radio's digital.ofdm_rx. Needs Debian's gnuradio, and runs in the system's Python."""

import tempfile
import threading

import numpy as np
from common import BURSTS, PAYLOAD_BYTES, contest, report, stream_of
from gnuradio import blocks, digital, gr

STALL_S = 5.0


def run(*chain: object) -> None:
    """To the end of the input. These graphs sometimes stall there, idle."""
    graph = gr.top_block()
    graph.connect(*chain)
    watchdog = threading.Timer(STALL_S, graph.stop)
    watchdog.start()
    graph.run()
    watchdog.cancel()


def main() -> None:
    gr.logging().set_default_level(gr.log_levels.off)
    payloads = np.random.default_rng(1).integers(256, size=BURSTS * PAYLOAD_BYTES)
    transmitter, sent = digital.ofdm_tx(64, 16, "size", bps_payload=2), blocks.vector_sink_c()
    transmitter.set_min_output_buffer(2**15)  # a whole burst has to fit
    packets = blocks.stream_to_tagged_stream(1, 1, PAYLOAD_BYTES, "size")
    run(blocks.vector_source_b(payloads.tolist()), packets, transmitter, sent)

    def receive(samples: np.ndarray) -> int:
        # A file in the page cache is the cheapest way in: a vector source converts every sample.
        with tempfile.NamedTemporaryFile() as file:
            samples.tofile(file.name)
            source, received = blocks.file_source(8, file.name), blocks.vector_sink_b()
            run(source, digital.ofdm_rx(64, 16, bps_payload=2), received)
        return len(received.data()) // PAYLOAD_BYTES

    stream = stream_of(np.split(np.array(sent.data()), BURSTS))
    report(contest(f"GNU Radio {gr.version()} ofdm_rx", receive, stream, BURSTS))


if __name__ == "__main__":
    main()
