"""What a sweep's waveforms are called, also where the reference is one of the swept keys."""

from collections.abc import Iterable
from itertools import cycle

from testbed.colours import COLOURS
from testbed.experiments.sweep.plan import Json
from testbed.experiments.words import value_words
from testbed.receiver.results.wording import titles
from testbed.waveform import kinds
from testbed.waveform.roles import OTHERS, REFERENCE, ROLES, SUBJECT

REFERENCE_KEY = "waveform.reference"
OTHERS_TITLE = "other 802.11a/g"
_KEYS = ("title", "short_title")
# The rest of the palette that COLOURS is from.
_REFERENCE_COLOURS = (COLOURS[REFERENCE], "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


class Names:
    """The settings say what was sent, even at a point where no header was received."""

    def __init__(self, summary: Json) -> None:
        self._fixed = summary["settings"]["waveform"].get("reference", kinds.DEFAULT_REFERENCE)
        swept = summary["vary"].get(REFERENCE_KEY, ())
        self._swept = _distinct_titles(swept)
        self._colours = dict(zip(self._swept.values(), cycle(_REFERENCE_COLOURS)))
        self._heard: Json | None = None
        if summary["source"] == "recording":
            points = summary["points"]
            self._heard = max(points, key=lambda x: x.get(SUBJECT, {}).get("bursts", 0), default={})

    def of(self, values: Json, role: str, key: str = "title") -> str:
        """`values` are those of the swept keys, and `key` may be `short_title`."""
        if role == OTHERS:
            return OTHERS_TITLE if key == "title" else OTHERS.upper()
        if self._heard is not None or role == SUBJECT:
            return titles(self._heard or {}, key)[role]
        setting = values.get(REFERENCE_KEY, next(iter(self._swept), self._fixed))
        if key == "title" and setting in self._swept:
            return self._swept[setting]
        return str(getattr(kinds.reference_for(setting), key))

    def head(self, role: str, key: str = "title") -> str:
        """For a column that holds this role at all points."""
        return "reference" if role == REFERENCE and len(self._swept) > 1 else self.of({}, role, key)

    def both(self, values: Json, role: str) -> Json:
        return {key: self.of(values, role, key) for key in _KEYS}

    def references(self) -> list[str]:
        return list(self._swept.values()) or [self.of({}, REFERENCE)]

    def colour(self, values: Json, role: str) -> str:
        return self._colours.get(self.of(values, role), COLOURS[role])

    def shown(self, values: Json) -> Json:
        """With the reference's title in place of its setting."""
        return {
            k: self.of(values, REFERENCE) if k == REFERENCE_KEY else x for k, x in values.items()
        }


def _distinct_titles(settings: Iterable[str]) -> dict[str, str]:
    """Users' precoders share one title, so each also gets the name of its file."""
    found: dict[str, str] = {}
    for setting in settings:
        title = kinds.reference_for(setting).title
        if setting not in kinds.reference_names():
            title += f" ({value_words(setting)})"
        found[setting] = f"{title} {len(found) + 1}" if title in found.values() else title
    return found


def for_reading(summary: Json) -> Json:
    """A copy for tables, in which every result names its waveforms and its reference."""
    names = Names(summary)

    def named(result: Json) -> Json:
        values = result["values"]
        roles = {x: result[x] | names.both(values, x) for x in (*ROLES, OTHERS) if x in result}
        return result | roles | {"values": names.shown(values)}

    parts = ("points", "gains", "amplifier")
    return summary | {key: list(map(named, summary.get(key, ()))) for key in parts}
