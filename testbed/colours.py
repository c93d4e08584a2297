"""A colour for each waveform and a style for each estimator, in the window and in every figure."""

from collections.abc import Iterable
from dataclasses import dataclass

from testbed.waveform.roles import OTHERS, REFERENCE, SUBJECT

COLOURS: dict[str, str] = {SUBJECT: "#0072B2", REFERENCE: "#D55E00", OTHERS: "#555555"}
"""They stay apart for colour-blind readers."""


@dataclass(frozen=True)
class EstimatorStyle:
    dashes: tuple[float, ...]
    """Lengths of dash and gap by turns, in line widths. Empty for a solid line."""
    marker: str
    """As matplotlib names it."""

    @property
    def linestyle(self) -> str | tuple[float, tuple[float, ...]]:
        """The dashes as matplotlib takes them."""
        return (0, self.dashes) if self.dashes else "-"


ESTIMATOR_STYLES = {
    "pilot": EstimatorStyle((1.5, 2), "s"),
    "compensated": EstimatorStyle((), "o"),
    "redundancy": EstimatorStyle((6, 3), "^"),
    "decision": EstimatorStyle((7, 2, 1.5, 2), "D"),
}
CUSTOM_STYLES = (
    EstimatorStyle((7, 2, 1.5, 2, 1.5, 2), "v"),
    EstimatorStyle((12, 4), "P"),
    EstimatorStyle((3, 5), "X"),
    EstimatorStyle((12, 2, 4, 2), "*"),
    EstimatorStyle((1.5, 5), "<"),
    EstimatorStyle((4, 2, 4, 6), ">"),
    EstimatorStyle((1.5, 2, 1.5, 6), "p"),
    EstimatorStyle((18, 3), "h"),
)


def estimator_style(estimator: str, estimators: Iterable[str] = ()) -> EstimatorStyle:
    """A user's estimator is styled by its place among the users' own in `estimators`."""
    if estimator in ESTIMATOR_STYLES:
        return ESTIMATOR_STYLES[estimator]
    custom = [x for x in dict.fromkeys((*estimators, estimator)) if x not in ESTIMATOR_STYLES]
    return CUSTOM_STYLES[custom.index(estimator) % len(CUSTOM_STYLES)]
