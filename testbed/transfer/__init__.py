"""A user's file as the payloads of frames, and back."""

from typing import TYPE_CHECKING

from testbed.lazy import lazy_exports

if TYPE_CHECKING:
    from testbed.transfer.collecting import PayloadWriter as PayloadWriter
    from testbed.transfer.sending import FrameSource as FrameSource
    from testbed.transfer.sending import PayloadFile as PayloadFile

__all__, __getattr__ = lazy_exports(
    __name__, collecting=("PayloadWriter",), sending=("FrameSource", "PayloadFile")
)
