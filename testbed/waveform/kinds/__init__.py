"""The waveforms. Each has one module here, whose `WAVEFORM` is found without being listed.

Code outside this package asks a waveform or its scheme for a property, and never for its name.
Importing it must stay quick, so the modules import the kernels only when a scheme is wanted.
"""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from testbed.waveform.kinds.waveform import Waveform
from testbed.waveform.roles import REFERENCE, SUBJECT

DEFAULT_REFERENCE = "802.11a"
CUSTOM_REFERENCE = "custom"


@cache
def _all() -> list[Waveform]:
    modules = (import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__))
    found = [module.WAVEFORM for module in modules if hasattr(module, "WAVEFORM")]
    return sorted(found, key=lambda waveform: waveform.header_code)


def subject() -> Waveform:
    return next(waveform for waveform in _all() if waveform.role == SUBJECT)


@cache
def references() -> dict[str, Waveform]:
    """By name, with the one that takes a user's precoder as `custom`."""
    return {waveform.name: waveform for waveform in _all() if waveform.role == REFERENCE}


def reference_names() -> tuple[str, ...]:
    """Those that need no file."""
    return tuple(name for name in references() if name != CUSTOM_REFERENCE)


def reference_for(setting: object) -> Waveform:
    """From a name. Anything else stands for a user's precoder."""
    return references().get(str(setting), references()[CUSTOM_REFERENCE])
