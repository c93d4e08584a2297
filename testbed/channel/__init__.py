"""A simulated link: one small seeded function per impairment, and the chain of them."""

from testbed.channel.impairments import Impairments, Tone
from testbed.channel.link import Channel, Hit

__all__ = ["Channel", "Hit", "Impairments", "Tone"]
