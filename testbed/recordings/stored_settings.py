"""Settings inside a recording: complete when written, and not trusted when read."""

import logging
from typing import Any

from testbed.config import Settings, settings_from_json, settings_to_json
from testbed.config.receiver import ReceiverSettings
from testbed.config.waveform import NAMED_CHOICES, WaveformSettings, holds_values
from testbed.datafiles.text import excerpt
from testbed.receiver.options import BUILT_IN_DETECTORS, BUILT_IN_ESTIMATORS
from testbed.recordings.growing_metadata import Json

log = logging.getLogger(__name__)


def settings_to_store(settings: Settings) -> Json:
    """With the values of a word, matrix or numerology file, so that the recording stands alone."""
    sections = settings_to_json(settings)
    del sections["live"]  # Addresses and key files say nothing about the signal.
    del sections["receiver"]["workers"]  # Nor do the host's cores.
    del sections["channel"]["like"]
    sections["channel"].pop("responses", None)  # They are long, and `imitates` says whose they are.
    sections["waveform"] |= settings.waveform.embedded_values()
    return sections


class StoredSettings:
    """[waveform] and [receiver] from a recording, less whatever names a file or code."""

    def __init__(self) -> None:
        self._sections: Json = {}
        self._left_out: set[str] = set()

    def update(self, sections: Any) -> Settings:
        """The settings in force after these sections replace the earlier ones."""
        if not isinstance(sections, dict):
            raise ValueError("its settings are not an object")
        if isinstance(waveform := sections.get("waveform"), dict):
            self._sections["waveform"] = {
                key: value
                for key, value in waveform.items()
                if key in WaveformSettings.model_fields and self._names_no_file(key, value)
            }
        if isinstance(receiver := sections.get("receiver"), dict):
            known = {key: x for key, x in receiver.items() if key in ReceiverSettings.model_fields}
            if "window_advance" in known:
                # A run from before there were corrections was measured without them.
                known.setdefault("corrections", "none")
            self._sections["receiver"] = self._without_code(known)
        return settings_from_json(self._sections)

    def _names_no_file(self, key: str, value: Any) -> bool:
        if key not in NAMED_CHOICES or value in NAMED_CHOICES[key]:
            return True
        return (isinstance(value, str) and holds_values(key, value)) or self._leave_out(
            value, "--set"
        )

    def _without_code(self, receiver: Json) -> Json:
        def is_built_in(name: Any) -> bool:
            return name in BUILT_IN_ESTIMATORS or self._leave_out(name, "--estimators")

        names = receiver.pop("estimators", [])
        if isinstance(names, list) and (built_in := list(filter(is_built_in, names))):
            receiver["estimators"] = built_in
        if "data_estimator" in receiver and not is_built_in(receiver["data_estimator"]):
            del receiver["data_estimator"]
        if receiver.get("detector", "lmmse") not in BUILT_IN_DETECTORS:
            self._leave_out(receiver.pop("detector"), "--set receiver.detector")
        return receiver

    def _leave_out(self, value: Any, option: str) -> bool:
        if (text := excerpt(value, 120)) not in self._left_out and len(self._left_out) < 10:
            self._left_out.add(text)
            log.warning(
                "The recording names %s. A recording may not load files or code, so that is left "
                "out: ask for it with %s.",
                text,
                option,
            )
        return False
