"""Receiver options, made ready for use on every burst."""

from testbed.errors import SettingError
from testbed.receiver.estimators import find_estimator
from testbed.receiver.options import ReceiverOptions


class Method:
    def __init__(self, options: ReceiverOptions) -> None:
        self.options = options
        self.keep_detail = False
        self.is_natural = options.residual_cfo == "natural"
        self.epsilon = 0.0 if self.is_natural else float(options.residual_cfo)
        locations = dict.fromkeys((*options.estimators, options.data_estimator))
        found = {location: find_estimator(location) for location in locations}
        by_name = {estimator.name: estimator for estimator in found.values()}
        self.names = [found[location].name for location in dict.fromkeys(options.estimators)]
        if len(by_name) < len(found):
            raise SettingError("Two estimators have the same name: rename one of the functions.")
        self.data_estimator = found[options.data_estimator]
        # The compiled chain runs the paper's two estimators, and detects data with the second.
        self.extra_estimators = [
            e for name, e in by_name.items() if name not in ("pilot", "compensated")
        ]
        self.detects_by_default = self.data_estimator.name == "compensated"

    @property
    def is_default(self) -> bool:
        """Whether the compiled chain does all that is asked for."""
        return self.detects_by_default and not (self.extra_estimators or self.keep_detail)
