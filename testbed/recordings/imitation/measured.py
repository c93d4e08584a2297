"""What is known of a link, as a plain value that is quick to make and can go to another process."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from testbed.arrays import Array
from testbed.errors import UserError
from testbed.waveform.roles import OTHERS, REFERENCE

MAX_RESPONSES = 256


class ChannelEstimate(NamedTuple):
    """Of one CP or other 802.11a burst."""

    channel: Array
    """H on the 64 bins in the DFT window used, of unit mean power: as in `record.detail`."""
    window_advance: int
    power: float = 1.0
    """Of the burst, on any scale that all share."""


@dataclass(frozen=True, eq=False)
class MeasuredLink:
    sample_rate_hz: float
    snr_db: float
    """As the receiver reads it, so with whatever flaws it left in."""
    cfo_hz: float
    sampling_offset_ppm: float
    figures: Mapping[str, Any]
    """A summary's `link`. It may also have `dc_dbc`."""
    estimates: tuple[ChannelEstimate, ...] = ()
    """Without any, the channel is taken to be flat."""

    @classmethod
    def from_summary(
        cls,
        summary: Mapping[str, Any],
        estimates: Iterable[ChannelEstimate],
        sample_rate_hz: float,
    ) -> "MeasuredLink":
        """Of its CP bursts, or else of other people's packets. The last 256 estimates are kept."""
        for kind in (REFERENCE, OTHERS):
            bursts = summary.get(kind) or {}
            if bursts.get("snr_db") is not None and bursts.get("bits"):
                return cls(
                    sample_rate_hz,
                    bursts["snr_db"],
                    bursts.get("cfo_hz") or 0.0,
                    bursts.get("sampling_offset_ppm") or 0.0,
                    summary.get("link") or {},
                    tuple(estimates)[-MAX_RESPONSES:],
                )
        raise UserError("no CP-OFDM burst or other 802.11a packet has been measured.")

    def channel_keys(self) -> dict[str, Any]:
        """The [channel] settings with which the receiver reads the same. Takes up to a second."""
        from testbed.recordings.imitation.matching import matching_keys  # brings in numba

        return matching_keys(self)
