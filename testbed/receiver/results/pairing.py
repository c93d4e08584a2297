"""Which two bursts in a row are one frame."""

from testbed.receiver.results.record import BurstRecord
from testbed.waveform.roles import SUBJECT, roles_in_order


def is_same_frame(first: BurstRecord, second: BurstRecord, order: str = "uw-first") -> bool:
    """Whether `second` completes the frame that `first` began, whichever role goes first.

    A burst whose header is damaged names neither its frame nor the order, so `order` stands in.
    """
    subject = first if first.waveform == SUBJECT else second
    if first.frame != second.frame and subject.frame is not None:
        return False
    number = first.frame or second.frame or 0
    order = subject.format.order if subject.format else order
    return roles_in_order(order, number) == (first.waveform, second.waveform)
