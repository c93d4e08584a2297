"""The figure of each waveform's PAPR, as a complementary cumulative distribution."""

import textwrap
from collections import Counter

from matplotlib.figure import Figure

from testbed.colours import CUSTOM_STYLES
from testbed.experiments import style
from testbed.experiments.sweep.output.charts import PAPR
from testbed.experiments.sweep.output.naming import REFERENCE_KEY, Names
from testbed.experiments.sweep.plan import Json
from testbed.experiments.words import setting_words

_LOOKS = (*style.SERIES_STYLES, *CUSTOM_STYLES[:2])
_LEAST_PROBABILITY = 5e-4


def drawn_curves(summary: Json) -> list[Json]:
    """Of each waveform, as many as there are line styles."""
    counts: Counter[str] = Counter()
    curves = []
    for curve in summary["papr"]:
        if (place := counts[curve["title"]]) < len(_LOOKS):
            curves.append(curve | {"look": _LOOKS[place]})
        counts[curve["title"]] += 1
    return curves


def papr_figure(summary: Json) -> Figure:
    figure, (axis,) = style.new_figure()
    names, starts_db = Names(summary), []
    for curve in drawn_curves(summary):
        values, role = curve["values"], curve["waveform"]
        words = [setting_words(key, x) for key, x in values.items() if key != REFERENCE_KEY]
        label = style.literal(textwrap.fill(", ".join([curve["title"], *words]), 56))
        look = style.line_style(role, curve["look"], names.colour(values, role), markevery=8)
        axis.plot(curve["papr_db"], curve["ccdf"], label=label, **look)
        starts_db.append(curve["papr_db"][sum(share > 0.99 for share in curve["ccdf"]) - 1])
    axis.set_xlim(left=min(starts_db) - 0.5)
    axis.set_ylim(_LEAST_PROBABILITY, 1.2)
    style.use_log_scale(axis)
    style.label_axes([axis], "PAPR at 4× oversampling (dB)", PAPR.label)
    return figure
