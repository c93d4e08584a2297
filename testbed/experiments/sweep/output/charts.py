"""Which measures a sweep draws, and how they are to be read."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    measure: str
    label: str
    caption: str
    logarithmic: bool = True
    bounds: str | None = None
    """The measure that holds Cramér-Rao bounds for this one."""
    against: tuple[str, str] | None = None
    """A measure and its label to take as x, in place of the varied setting."""


_BER_CAPTION = (
    "Over the bursts that were measured; the missed ones are in the frame errors. Points without "
    "errors are left out of a logarithmic axis, and the table has their upper limits."
)
_FER_CAPTION = "Bursts with a wrong CRC, and those that were missed or unreadable."
_REFERENCE_CAPTION = (
    "Against the reference phase, which the known payload gives and which shares the noise of "
    "the estimates. When its decisions are right, the decision estimator all but equals the "
    "reference, and shows less error than it has."
)
_ENERGY_CAPTION = " The energy counts pilots, redundancy, word and prefix, but not the preamble."
_GMI_CAPTION = (
    "What an ideal code could carry with the detector's ratios. A missed burst counts as 0."
)

CHARTS = (
    Chart(
        "cpe_error",
        "Mean absolute CPE error",
        "cpe_mae_rad",
        "mean |CPE error| (rad)",
        _REFERENCE_CAPTION,
        logarithmic=False,
    ),
    Chart(
        "cpe_rmse",
        "RMS CPE error",
        "cpe_rmse_rad",
        "rms CPE error (rad)",
        _REFERENCE_CAPTION + " The bounds are for the error against the true phase.",
        bounds="cpe_bound_rad",
    ),
    Chart(
        "cpe_bounds",
        "RMS CPE error against the phase line",
        "cpe_line_rmse_rad",
        "rms CPE error (rad)",
        "Without phase noise the true phase of a burst is a straight line. Against that line, "
        "the errors compare directly with the bounds, which take the channel as known and the "
        "ICI as removed.",
        bounds="cpe_bound_rad",
    ),
    Chart(
        "cfo_error",
        "RMS error of the residual CFO",
        "residual_cfo_rmse",
        "rms error of ε (spacings)",
        "The paper's two estimates: from the first symbol, and from the steps between symbols. "
        "The bounds are for a line fitted to one phase per symbol.",
        bounds="residual_cfo_bound",
    ),
    Chart(
        "cfo_acquisition",
        "RMS error of the link's CFO",
        "cfo_rmse_hz",
        "rms CFO error (Hz)",
        "The offset acquired and refined with the known payload, against the simulator's.",
    ),
    Chart("evm", "Error vector magnitude", "evm_db", "EVM (dB)", "Of the data.", logarithmic=False),
    Chart("ber", "Uncoded bit errors", "ber", "uncoded BER", _BER_CAPTION),
    Chart(
        "coded_ber", "Bit errors after decoding", "coded_ber", "BER after decoding", _BER_CAPTION
    ),
    Chart(
        "ber_ebn0",
        "Uncoded bit errors against Eb/N0",
        "ber",
        "uncoded BER",
        _BER_CAPTION + _ENERGY_CAPTION,
        against=("uncoded_ebn0_db", "Eb/N0 per channel bit (dB)"),
    ),
    Chart(
        "coded_ber_ebn0",
        "Bit errors after decoding against Eb/N0",
        "coded_ber",
        "BER after decoding",
        _BER_CAPTION + _ENERGY_CAPTION,
        against=("ebn0_db", "Eb/N0 per information bit (dB)"),
    ),
    Chart("frame_errors", "Frame errors", "fer", "frame error rate", _FER_CAPTION),
    Chart(
        "frame_errors_ebn0",
        "Frame errors against Eb/N0",
        "fer",
        "frame error rate",
        _FER_CAPTION + _ENERGY_CAPTION,
        against=("ebn0_db", "Eb/N0 per information bit (dB)"),
    ),
    Chart(
        "gmi",
        "Generalised mutual information of a data point",
        "gmi_bits",
        "GMI (bit per data point)",
        _GMI_CAPTION
        + " This is no rate, as the waveforms send unequal numbers of points a second.",
        logarithmic=False,
    ),
    Chart(
        "gmi_efficiency",
        "Spectral efficiency by the GMI",
        "gmi_bits_per_s_hz",
        "GMI (bit/s/Hz)",
        _GMI_CAPTION + " Here it is multiplied by the data points per second of the payload, and "
        "divided by the bandwidth of the active subcarriers.",
        logarithmic=False,
    ),
    Chart(
        "goodput",
        "Goodput",
        "goodput_mbps",
        "goodput (Mbit/s)",
        "A burst's data rate, with its preamble and header but not the gaps, times the share of "
        "the bursts sent that arrive with a right CRC.",
        logarithmic=False,
    ),
)

PAPR = Chart(
    "papr",
    "Peak-to-average power ratio",
    "papr",
    "share of symbols above (CCDF)",
    "Each payload symbol's peak power, guard included, over the payload's mean power. Computed "
    "from 20,000 symbols as the transmitter makes them, after the simulated interpolation filter "
    "and before any amplifier. The pilots and the gaps among the data subcarriers are part of "
    "the signal, and raise the peaks of a spread waveform.",
)
SPECTRUM = Chart(
    "spectrum",
    "Spectra of the payloads as sent",
    "sidelobe_db",
    "relative density (dB)",
    "Computed from the payload samples that the transmitter makes, before any radio. The level "
    "of the sidelobes is the mean density in the shaded bands. A non-zero word is not confined to "
    "the used subcarriers, so the zero word is always shown too.",
)
MASK = Chart(
    "mask",
    "Spectra after the amplifier",
    "mask_margin_db",
    "density (dBr)",
    "Whole bursts after the simulated interpolation filter and, if there is one, the amplifier, "
    "against their highest density in 100 kHz. The margin is negative where the mask is broken.",
)
CHART_NAMES = tuple(chart.name for chart in (*CHARTS, PAPR, SPECTRUM, MASK))
