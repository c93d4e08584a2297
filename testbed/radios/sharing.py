"""One handle per device and process, so that a sink and a source can use one exclusive radio."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import ClassVar

from typing_extensions import Self

from testbed.config.radio import RadioSettings
from testbed.radios.protocol import RadioError, RadioLost

_HANDOVER_S = 2.0


class SharedDevice:
    """A back end's connection to a device. It is closed when its last user releases it."""

    driver_errors: ClassVar[tuple[type[Exception], ...]]
    _open_devices: ClassVar[list["SharedDevice"]] = []
    _changed: ClassVar[threading.Condition] = threading.Condition()

    def __init__(self, radio: RadioSettings) -> None:
        self.uri = radio.uri
        self.lost: str | None = None
        self.users = 0
        self._control = threading.RLock()

    def is_named_by(self, uri: str) -> bool:
        return uri == self.uri

    def disconnect(self) -> None:
        raise NotImplementedError

    @classmethod
    def acquire(cls, radio: RadioSettings) -> Self:
        def held() -> Self | None:
            ours = (device for device in cls._open_devices if isinstance(device, cls))
            return next((device for device in ours if device.is_named_by(radio.uri)), None)

        with cls._changed:
            # After a loss the other end must let go too before the device can be opened afresh.
            if not cls._changed.wait_for(lambda: not getattr(held(), "lost", None), _HANDOVER_S):
                raise RadioLost(f"The radio at {radio.uri} is still being closed.")
            device = held()
            if device is None:
                device = cls(radio)
                cls._open_devices.append(device)
            device.users += 1
            return device

    def release(self) -> None:
        with self._changed:
            self.users -= 1
            if self.users == 0:
                self._open_devices.remove(self)
                self._changed.notify_all()
                self.disconnect()

    def lose(self, reason: str) -> RadioLost:
        """Mark the device as gone for both of its ends, and return the error to raise."""
        self.lost = self.lost or reason
        return RadioLost(f"The radio at {self.uri} stopped responding ({self.lost}).")

    @contextmanager
    def streaming(self) -> Iterator[None]:
        """Around driver calls: their failure becomes RadioLost."""
        if self.lost:
            raise self.lose(self.lost)
        try:
            yield
        except self.driver_errors as error:
            raise self.lose(one_line(error)) from None

    @contextmanager
    def control(self) -> Iterator[None]:
        """Like `streaming`, for calls that the two ends must not make at the same time."""
        with self._control, self.streaming():
            yield

    def try_anyway(self, action: Callable[[], object]) -> bool:
        """For shutting down, which goes on whatever has happened. True if it worked."""
        with suppress(RadioError, *self.driver_errors), self._control:
            action()
            return True
        return False


def one_line(error: Exception) -> str:
    return " ".join(str(getattr(error, "strerror", None) or error).split())
