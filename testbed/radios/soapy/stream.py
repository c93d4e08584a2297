"""One direction's stream of a SoapySDR device."""

from collections.abc import Mapping
from typing import Any

from testbed.config.radio import RadioSettings, key_value_pairs
from testbed.radios.protocol import RadioError
from testbed.radios.sharing import one_line
from testbed.radios.soapy.device import SoapyDevice

CALL_TIMEOUT_US = 100_000
RETRY_PAUSE_S = 0.002  # not every driver waits for its timeout


class Stream:
    def __init__(self, device: SoapyDevice, way: int, radio: RadioSettings) -> None:
        self.handle: Any = None
        self._device, self._way, self._channel = device, way, radio.channel
        self._chosen = radio.stream_args

    def open(self, defaults: Mapping[str, str] | None = None) -> None:
        """The user's `stream_args` take precedence."""
        if self.handle is not None:
            return
        device, arguments = (
            self._device,
            {**(defaults or {}), **key_value_pairs(self._chosen or "")},
        )
        try:
            self.handle = device.sdr.setupStream(
                self._way, device.api.SOAPY_SDR_CF32, [self._channel], arguments
            )
        except device.driver_errors as error:
            if not self._chosen:
                raise
            device.sdr.getFrequency(self._way, self._channel)  # raises too if the device is gone
            raise RadioError(
                f"{device.uri} refused a stream with stream_args = {self._chosen}: "
                f"{one_line(error)}"
            ) from None

    def activate(self) -> None:
        device = self._device
        code = device.sdr.activateStream(self.handle)
        if code not in (0, device.api.SOAPY_SDR_NOT_SUPPORTED):
            raise device.lose(f"its stream did not start: {device.api.errToStr(code)}")

    def close(self) -> None:
        device, handle, self.handle = self._device, self.handle, None
        if handle is not None:
            device.try_anyway(lambda: device.sdr.deactivateStream(handle))
            device.try_anyway(lambda: device.sdr.closeStream(handle))
