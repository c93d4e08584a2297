"""The receiver that live runs, file analysis and sweeps all use. No I/O."""

from typing import TYPE_CHECKING

from testbed.lazy import lazy_exports

if TYPE_CHECKING:
    from testbed.receiver.data.detectors import register_detector as register_detector
    from testbed.receiver.observation import Observation as Observation
    from testbed.receiver.options import ReceiverOptions as ReceiverOptions
    from testbed.receiver.phase.estimators import register_estimator as register_estimator
    from testbed.receiver.results.record import BurstArrays as BurstArrays
    from testbed.receiver.results.record import BurstRecord as BurstRecord
    from testbed.receiver.results.summary import Summary as Summary
    from testbed.receiver.results.verdict import verdict as verdict
    from testbed.receiver.stream import Receiver as Receiver
    from testbed.receiver.warm import warm_up as warm_up

__all__, __getattr__ = lazy_exports(
    __name__,
    observation=("Observation",),
    options=("ReceiverOptions",),
    stream=("Receiver",),
    warm=("warm_up",),
    **{
        "data.detectors": ("register_detector",),
        "phase.estimators": ("register_estimator",),
        "results.record": ("BurstArrays", "BurstRecord"),
        "results.summary": ("Summary",),
        "results.verdict": ("verdict",),
    },
)
