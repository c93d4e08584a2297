"""A summary's disturbed bursts in words, alike for the terminal and the window.

The summary of an earlier release has no such counts, and gives no words.
"""

from collections import Counter

from testbed.receiver.results.wording import Json
from testbed.waveform.roles import ROLES


def disturbed_counts(summary: Json) -> str:
    """Such as `collision 3, slip 20; every 8,192 samples`, or empty. The counts are of bursts."""
    kinds: Counter[str] = Counter()
    for name in ROLES:
        kinds.update(summary.get(name, {}).get("disturbances", {}))
    counts = ", ".join(f"{kind} {count:,}" for kind, count in kinds.items() if count)
    period = summary.get("disturbed", {}).get("period_samples")
    return counts + (f"; every {period:,} samples" if period else "")


def disturbed_sentences(summary: Json) -> str:
    """What became of the frames, and the period if there is one. Empty without any."""
    disturbed = summary.get("disturbed", {})
    if not disturbed.get("frames"):
        return ""
    left_out = disturbed["left_out"]
    text = f"Disturbed frames: {disturbed['frames']:,} of {disturbed['of_frames']:,}, "
    text += f"with {left_out:,} left out of" if left_out else "all kept in"
    text += " the means, the BER and the gain."
    if period := disturbed["period_samples"]:
        text += f" Their onsets recur with a period of about {period:,} samples."
    return text
