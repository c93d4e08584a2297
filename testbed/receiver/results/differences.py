"""In what the two bursts differ apart from the guard, so that nobody takes them for equals."""

from collections.abc import Iterator

from testbed.receiver.results.wording import Json, titles
from testbed.waveform.roles import ROLES

_LEAST_SHARE, _LEAST_POWER_DB = 0.005, 0.2


def differences(summary: Json) -> Iterator[tuple[str, str]]:
    """Each with its code. A figure that the summary lacks gives none."""
    subject, reference = (summary.get(role) or {} for role in ROLES)
    name, other = (titles(summary)[role] for role in ROLES)
    for code, key, unit, per_unit, verb in (
        ("rate", "payload_rate_mbps", "Mb/s", 1, "carries {} data"),
        ("bandwidth", "bandwidth_hz", "MHz", 1e6, "takes {} bandwidth"),
    ):
        own, theirs = subject.get(key), reference.get(key)
        if own and theirs and abs(share := own / theirs - 1) > _LEAST_SHARE:
            amount = f"{100 * abs(share):.0f} % {'more' if share > 0 else 'less'}"
            both = f"{own / per_unit:.4g} against {theirs / per_unit:.4g} {unit}"
            yield code, f"{name} {verb.format(amount)}: {both}."
    own, theirs = subject.get("power_dbfs"), reference.get("power_dbfs")
    if own is not None and theirs is not None and abs(own - theirs) > _LEAST_POWER_DB:
        amount = f"{abs(own - theirs):.1f} dB {'more' if own > theirs else 'less'}"
        yield "power", f"{name} arrives with {amount} power."
    own, theirs = subject.get("precoding"), reference.get("precoding")
    if own and theirs and not (own["is_spread"] and theirs["is_spread"]):
        yield "precoding", f"{name} {own['text']}, and {other} {theirs['text']}."
