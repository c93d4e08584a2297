"""The eight pairs of modulation and code rate that 802.11a defines."""

from dataclasses import dataclass

from testbed.errors import SettingError

BITS_PER_POINT = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6}
_CODE_RATES = {"1/2": (1, 2), "2/3": (2, 3), "3/4": (3, 4)}


@dataclass(frozen=True)
class Rate:
    mbps: int
    """The name of the rate: its speed for CP-OFDM at 20 MS/s."""
    modulation: str
    code_rate: str
    signal_bits: str
    """R1..R4 of the SIGNAL field."""

    def __hash__(self) -> int:
        return self.mbps  # rates are cache keys for every burst

    def data_bits(self, points: int) -> int:
        """Bits before coding in a symbol of this many points: whole puncturing periods."""
        data, coded = _CODE_RATES[self.code_rate]
        return points * BITS_PER_POINT[self.modulation] // coded * data


RATES = (
    Rate(6, "bpsk", "1/2", "1101"),
    Rate(9, "bpsk", "3/4", "1111"),
    Rate(12, "qpsk", "1/2", "0101"),
    Rate(18, "qpsk", "3/4", "0111"),
    Rate(24, "16qam", "1/2", "1001"),
    Rate(36, "16qam", "3/4", "1011"),
    Rate(48, "64qam", "2/3", "0001"),
    Rate(54, "64qam", "3/4", "0011"),
)


def find_rate(modulation: str, code_rate: str | None = None) -> Rate:
    """Without a code rate, the lowest that goes with the modulation."""
    rates = [rate for rate in RATES if rate.modulation == modulation]
    if not rates:
        raise SettingError(
            f"There is no modulation {modulation!r}: use {', '.join(BITS_PER_POINT)}."
        )
    for rate in rates:
        if code_rate in (None, rate.code_rate):
            return rate
    paired = " or ".join(rate.code_rate for rate in rates)
    raise SettingError(f"802.11a has no {modulation} at code rate {code_rate}: use {paired}.")
