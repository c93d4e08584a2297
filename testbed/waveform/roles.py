"""The roles of a frame's bursts, and their order. Results are keyed by role, not by waveform."""

from typing import Final, Literal

Role = Literal["uw", "cp"]
SUBJECT: Final = "uw"
"""The burst under test, which carries the header."""
REFERENCE: Final = "cp"
"""The burst that it is compared with."""
ROLES: Final[tuple[Role, Role]] = (SUBJECT, REFERENCE)
OTHERS: Final = "wifi"
"""The key of other people's packets."""
BURST_KEYS: Final = (*ROLES, OTHERS)

Order = Literal["uw-first", "alternate"]
ORDERS: Final[tuple[Order, Order]] = ("uw-first", "alternate")


def roles_in_order(order: str, number: int) -> tuple[Role, Role]:
    """As frame `number` sends them."""
    return (REFERENCE, SUBJECT) if order == "alternate" and number % 2 else ROLES
