"""Which settings have a control, under which heading, with what unit and step."""

from dataclasses import replace
from itertools import combinations
from typing import Any

from pydantic import BaseModel

from testbed.config.channel import ChannelSettings
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.content.wording import MODULATIONS, ORDER_NAMES, WORDS
from testbed.gui.controls.fields import Choice, Quantity
from testbed.receiver.options import (
    BUILT_IN_DETECTORS,
    BUILT_IN_ESTIMATORS,
    CORRECTIONS,
    MAX_RESIDUAL_CFO,
    MAX_WINDOW_ADVANCE,
)
from testbed.waveform.frame_format import symbol_range
from testbed.waveform.kinds import reference_names, references
from testbed.waveform.numerology import NUMEROLOGIES, PAPER
from testbed.waveform.rates import find_rate

_SOME_CORRECTIONS = [
    ",".join(names)
    for count in range(1, len(CORRECTIONS))
    for names in combinations(CORRECTIONS, count)
]


def _limited(section: str, model: type[BaseModel], **quantities: Quantity) -> dict[str, Quantity]:
    """With the limits that the settings themselves state."""

    def limits(key: str) -> tuple[float, float]:
        marks = model.model_fields[key].metadata
        low, high = (
            next(getattr(x, end) for x in marks if hasattr(x, end)) for end in ("ge", "le")
        )
        return low, high

    return {f"{section}.{key}": replace(x, limits=limits(key)) for key, x in quantities.items()}


def _same(*names: str) -> dict[str, str]:
    return {name: name for name in names}


GROUPS: dict[str, dict[str, Quantity | Choice]] = {
    "Receiver": {
        "receiver.residual_cfo": Quantity(
            "Residual CFO",
            "spacings",
            0.01,
            (-MAX_RESIDUAL_CFO, MAX_RESIDUAL_CFO),
            "natural",
            condition="of a 64th of the sample rate",
        ),
        "receiver.corrections": Choice(
            "Corrections",
            {names: names.replace(",", ", ") for names in ("all", "none", *_SOME_CORRECTIONS)},
            "The flaws that are taken out of both waveforms. The Link tab measures them.",
        ),
        "receiver.data_estimator": Choice(
            "Estimator",
            _same(*BUILT_IN_ESTIMATORS),
            "The one that corrects the data, and that the headline judges.",
        ),
    },
    "Detection": {
        "receiver.window_advance": Quantity(
            "DFT advance", "samples", 1, (0, MAX_WINDOW_ADVANCE), "auto", first=3, is_whole=True
        ),
        "receiver.detector": Choice(
            "Detector",
            _same(*BUILT_IN_DETECTORS),
            "It decides EVM, BER and CRC, not the CPE error.",
        ),
    },
    "Waveform": {
        "waveform.reference": Choice(
            "Reference",
            {name: references()[name].title for name in reference_names()},
            "The waveform that UW-OFDM is compared with.",
        ),
        "waveform.order": Choice(
            "Order",
            ORDER_NAMES,
            "Of a frame's two bursts. With alternate, odd frames start with the reference.",
        ),
        "waveform.numerology": Choice(
            "Numerology",
            _same(*NUMEROLOGIES),
            "Of the UW burst. With equal-rate it carries the reference's bits in the same time.",
        ),
        "waveform.unique_word": Choice("Unique word", WORDS),
        "waveform.pilot_indices": Choice(
            "Pilots",
            {None: "least energy", "balanced": "balanced"},
            "Of the UW burst. An IQ image biases balanced ones no more than the reference's.",
        ),
        "waveform.generator": Choice("Generator", _same("localized", "spread", "systematic")),
        "waveform.modulation": Choice("Modulation", MODULATIONS),
        "waveform.symbols": Quantity("Length", "symbols", 10, is_whole=True),
    },
    "Radio": {
        "radio.frequency": Quantity(
            "Frequency", "MHz", 1e6, (1e3, 1e11), scale=1e6, needs_enter=True
        ),
        "radio.tx_gain_db": Quantity("TX gain", "dB", needs_enter=True),
        "radio.rx_gain_db": Quantity("RX gain", "dB"),
    },
    "Simulated channel": {
        **_limited(
            "channel",
            ChannelSettings,
            snr_db=Quantity("SNR", "dB", word="off", first=30),
            cfo_hz=Quantity("CFO", "kHz", 5000, scale=1e3),
            delay_spread_ns=Quantity("Delay spread", "ns", 10),
        ),
    },
    "More impairments": {
        **_limited(
            "channel",
            ChannelSettings,
            cfo_drift_hz_per_s=Quantity("CFO drift", "Hz/s", 10),
            phase_noise_deg=Quantity("Phase noise", "° rms", 0.5),
            sampling_offset_ppm=Quantity("Clock offset", "ppm", 5),
            droop_db=Quantity("Filter droop", "dB"),
            iq_gain_db=Quantity("IQ gain", "dB", 0.1),
            iq_phase_deg=Quantity("IQ phase", "°", 0.5),
            tx_image_db=Quantity("TX image", "dB", 5, word="off", first=-30),
            rx_image_db=Quantity("RX image", "dB", 5, word="off", first=-30),
            carrier_leakage_dbc=Quantity("Carrier leakage", "dBc", 5, word="off", first=-25),
            amplifier_backoff_db=Quantity("PA back-off", "dB", word="off", first=10),
            doppler_hz=Quantity("Doppler", "Hz", 10),
            dc_dbc=Quantity("DC", "dBc", 5, word="off", first=-20),
            clip_dbfs=Quantity("Clipping at", "dBFS", word="off", first=-6),
            adc_bits=Quantity("Converter", "bits", word="off", first=12, is_whole=True),
            drop_probability=Quantity("Buffers dropped", "%", 0.01, scale=0.01),
            collision_share=Quantity("Collisions", "%", 0.01, scale=0.01),
            hopper_share=Quantity("Hopper", "%", 0.05, scale=0.01),
            slip_probability=Quantity("Slips", "%", 0.01, scale=0.01),
        ),
    },
    "Sweep": {
        "sweep.reach": Quantity("Up to", "spacings", 0.05, (0.01, MAX_RESIDUAL_CFO)),
        "sweep.frames": Quantity("Each point", "frames", 100, (2, 1_000_000), is_whole=True),
    },
}
FOLDED_AT_FIRST = ("Detection", "More impairments", "Sweep")


def quantities_in_force(snapshot: Snapshot) -> dict[str, Quantity]:
    """Those whose limits depend on the other settings or on the radios."""
    waveform = snapshot.settings["waveform"]
    rate = find_rate(waveform["modulation"], waveform["code_rate"])
    lengths = symbol_range(rate, snapshot.numerology)
    size = f" and N = {snapshot.numerology.dft_size}" * (snapshot.numerology != PAPER)
    changes: dict[str, dict[str, Any]] = {
        "waveform.symbols": {
            "limits": (lengths[0], lengths[-1]),
            "condition": f"with {MODULATIONS[rate.modulation]} at code rate {rate.code_rate}{size}",
        },
        # A radio does not report its tuning range.
        "radio.frequency": {
            "condition": "or the radio's narrower range" * (snapshot.source == "radio")
        },
    }
    for end, radio in snapshot.radios.items():
        changes[f"radio.{end}_gain_db"] = {"limits": radio.gain_range_db}
    return {
        key: replace(knob, **changes[key])
        for knobs in GROUPS.values()
        for key, knob in knobs.items()
        if key in changes and isinstance(knob, Quantity)
    }
