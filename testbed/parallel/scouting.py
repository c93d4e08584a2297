"""Receive a segment ahead of the true receiver, with notes from which that one can take over."""

from dataclasses import replace
from typing import NamedTuple

from testbed.arrays import Array
from testbed.parallel.packing import pack
from testbed.receiver.carry import Carry, OwnBurst
from testbed.receiver.options import ReceiverOptions
from testbed.receiver.stream import Receiver


class Job(NamedTuple):
    slot: int
    position: int
    lead_in: int
    """How many of the samples before `position` come first."""
    options: ReceiverOptions
    last_own: OwnBurst | None
    """A guess, which holds through silence and other people's packets."""
    blocks: list[tuple[bool, int]]
    """Whether each is a gap, and the position after it."""


class Note(NamedTuple):
    bursts: list[tuple]
    truncated: int
    pending_from: int
    carry: Carry


def scout(receiver: Receiver, job: Job, samples: Array) -> list[Note]:
    """A note after the lead-in, and one after each block."""
    if (options := replace(job.options, workers=1)) != receiver.options:
        receiver.options = options
    receiver.start_at(job.position - job.lead_in, job.last_own)
    notes = []
    for is_gap, end in [(False, job.position), *job.blocks]:
        count, before = end - receiver.position, receiver.truncated
        if is_gap:
            found = receiver._bursts_before_gap(count)
        else:
            found, samples = receiver._bursts_in(samples[:count]), samples[count:]
        truncated = receiver.truncated - before
        notes.append(Note(pack(found), truncated, receiver.pending_from, receiver.carry()))
    return notes
