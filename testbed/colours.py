"""One colour-blind-safe colour per waveform, the same in the window and in every figure."""

COLOURS = {"uw": "#0072B2", "cp": "#D55E00", "wifi": "#555555"}
