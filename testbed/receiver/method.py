"""Receiver options, made ready for use on every burst."""

from testbed.errors import SettingError
from testbed.kernels.bundle import bundle
from testbed.kernels.compiling import usable_cores
from testbed.receiver.data.detectors import find_detector
from testbed.receiver.link.fit import Choices
from testbed.receiver.link.readings import CORRECTION_BITS
from testbed.receiver.options import ReceiverOptions
from testbed.receiver.phase.estimators import find_estimator
from testbed.waveform.header import Loaded

# More threads than this only queue for the part that is Python.
_MOST_USEFUL_WORKERS = 8


class Method:
    def __init__(self, options: ReceiverOptions) -> None:
        self.options = options
        self.keep_detail = self.keep_arrays = False
        locations = dict.fromkeys((*options.estimators, options.data_estimator))
        found = {location: find_estimator(location) for location in locations}
        if len({estimator.name for estimator in found.values()}) < len(found):
            raise SettingError("Two estimators have the same name: rename one of the functions.")
        self.estimators = [found[location] for location in dict.fromkeys(options.estimators)]
        self.data_estimator = found[options.data_estimator]
        self.detector = find_detector(options.detector)
        self.tracks_channel = options.track_channel and not self.detector.is_users
        self.has_users_code = self.detector.is_users or any(x.is_users for x in found.values())
        """It may keep state, so it gets the bursts one by one, in their order, in one thread."""
        self.workers = 1 if self.has_users_code else _workers(options)
        self.loaded = Loaded(
            options.custom_word,
            options.custom_generator,
            options.custom_numerology,
            options.custom_pilots,
            options.custom_reference,
        )
        advance = -1 if options.window_advance == "auto" else int(options.window_advance)
        corrections = sum(CORRECTION_BITS[name] for name in options.corrections)
        self.finding_flaws = bundle(Choices(advance, corrections, finds_flaws=True))
        self.given_flaws = bundle(Choices(advance, corrections, finds_flaws=False))


def _workers(options: ReceiverOptions) -> int:
    if options.workers != "auto":
        return int(options.workers)
    return min(usable_cores(), _MOST_USEFUL_WORKERS)
