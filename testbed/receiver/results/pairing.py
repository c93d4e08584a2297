"""Which two bursts in a row are one frame."""

from testbed.receiver.results.record import BurstRecord
from testbed.waveform.roles import ROLES, roles_in_order


def is_same_frame(first: BurstRecord, second: BurstRecord, order: str = "uw-first") -> bool:
    """Whether `second` completes the frame that `first` began, whichever role goes first.

    A burst whose header is damaged names neither its frame nor the order, so `order` stands in.
    """
    number = second.frame if first.frame is None else first.frame
    if frame_format := first.format or second.format:
        order = frame_format.order
    roles = ROLES if number is None else roles_in_order(order, number)
    if roles != (first.waveform, second.waveform):
        return False
    subject = first if roles == ROLES else second
    return subject.frame is None or first.frame == second.frame
