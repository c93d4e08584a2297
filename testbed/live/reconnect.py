"""Open a radio again after it was lost, a bounded number of times."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from testbed.live.processes import Stop
from testbed.radios.protocol import Radio, RadioError, RadioLost

log = logging.getLogger(__name__)

AnyRadio = TypeVar("AnyRadio", bound=Radio)
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 4.0
_RECOVERED_S = 30.0


class Reconnector:
    """A radio that opens but is soon lost again uses up the same attempts."""

    def __init__(self, attempts: int, stop: Stop) -> None:
        self.reconnects = 0
        self.lost = ""
        """Why, while the radio is away."""
        self._attempts, self._stop = attempts, stop
        self._used = 0
        self._opened_at = time.monotonic()

    def reopen(
        self, radio: AnyRadio, error: RadioError, open_radio: Callable[[], AnyRadio]
    ) -> AnyRadio | None:
        """None if the process is told to stop meanwhile."""
        uri, self.lost = radio.state.uri, str(error)
        log.warning("%s Reconnecting.", error)
        with suppress(RadioError):
            radio.close()
        if time.monotonic() - self._opened_at > _RECOVERED_S:
            self._used = 0
        while self._used < self._attempts:
            if self._stop.wait(min(_FIRST_PAUSE_S * 2**self._used, _LONGEST_PAUSE_S)):
                return None
            self._used += 1
            try:
                radio = open_radio()
            except RadioError as again:
                error = again
                continue
            log.info("%s is back.", uri)
            self.reconnects += 1
            self.lost, self._opened_at = "", time.monotonic()
            return radio
        raise RadioLost(f"{uri} is lost, after {self._attempts} attempts to reconnect. {error}")
