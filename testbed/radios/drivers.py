"""Import the driver libraries, or say exactly how to get them."""

import ctypes
import ctypes.util
import importlib.util
import os
import re
import sys
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

from testbed.radios.protocol import RadioError

_SOAPY_BINDING = ("_SoapySDR", "SoapySDR")
_LIBIIO_0 = "libiio.so.0"
_UHD_WARNINGS = "3"
_OLDEST_MINOR = 10
_SYSTEM_PREFIXES = ("/usr/local", "/usr", "/opt/homebrew", "/opt/local")


class DriverMissing(RadioError):
    def __init__(self, problem: str, fix: str) -> None:
        super().__init__(f"{problem} {fix}")
        self.problem, self.fix = problem, fix

    def naming(self, uri: str) -> RadioError:
        return RadioError(f"Cannot open {uri}. {self}")


def load_iio() -> ModuleType:
    install = f"{sys.executable} -m pip install 'pylibiio>=0.25,<1' pyadi-iio"
    if importlib.util.find_spec("iio") is None or importlib.util.find_spec("adi") is None:
        raise DriverMissing("pyadi-iio or pylibiio is not installed.", f"Run: {install}")
    try:
        return _import_iio()
    except Exception as error:  # what it raises depends on the platform and on both versions
        if _pylibiio_is_too_new():
            problem = "pylibiio 1.x cannot use the libiio 0.x that distributions ship."
            raise DriverMissing(problem, f"Run: {install}") from None
        if _is_libiio_1(ctypes.util.find_library("iio")):
            raise DriverMissing(
                "libiio 1.x is installed, and pyadi-iio's binding needs libiio 0.x.",
                "Run: sudo apt install libiio0 libiio-utils; it can stay beside 1.x.\n"
                "With conda: conda install -c conda-forge 'libiio<1'",
            ) from None
        raise DriverMissing(
            f"The libiio library did not load ({error}).",
            "Run: sudo apt install libiio0 libiio-utils\n"
            "With conda: conda install -c conda-forge libiio",
        ) from None


def _import_iio() -> ModuleType:
    """The binding takes the newest libiio that it finds, so it is shown 0.x where both exist."""
    find_library = ctypes.util.find_library

    def find_older(name: str) -> str | None:
        found = find_library(name)
        return _LIBIIO_0 if _is_libiio_1(found) else found

    ctypes.util.find_library = find_older
    try:
        import iio
    finally:
        ctypes.util.find_library = find_library
    return iio


def _is_libiio_1(library: str | None) -> bool:
    try:
        return library is not None and hasattr(ctypes.CDLL(library), "iio_create_context")
    except OSError:
        return False


def _pylibiio_is_too_new() -> bool:
    from importlib.metadata import distributions

    installed = next(iter(distributions(name="pylibiio")), None)
    return installed is not None and not installed.version.startswith("0.")


@cache
def load_soapy() -> ModuleType:
    """The official binding, which is not on PyPI: from this environment, else from the system."""
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", _UHD_WARNINGS)
    try:
        import SoapySDR as soapy
    except ImportError:
        soapy = _load_system_soapy(_binding_folders())
    if "SOAPY_SDR_LOG_LEVEL" not in os.environ:
        soapy.setLogLevel(soapy.SOAPY_SDR_WARNING)
    return soapy


def _binding_folders() -> list[Path]:
    conda = os.environ.get("CONDA_PREFIX")
    prefixes = [sys.base_prefix, *([conda] if conda else []), *_SYSTEM_PREFIXES]
    pattern = "lib*/python3*/*-packages/SoapySDR.py"
    return [path.parent for prefix in prefixes for path in sorted(Path(prefix).glob(pattern))]


def _load_system_soapy(folders: list[Path]) -> ModuleType:
    reason = ""
    for folder in folders:
        try:
            # Only these two modules: with the folder on sys.path, its numpy could replace ours.
            return [_import_from(folder, name) for name in _SOAPY_BINDING][-1]
        except ImportError as error:
            reason = f"{folder}: {error}"
    conda = "With conda: conda install -c conda-forge soapysdr soapysdr-module-uhd"
    if not folders:
        raise DriverMissing(
            "The Python binding of SoapySDR is not installed, and pip does not have it.",
            f"Run: sudo apt install python3-soapysdr soapysdr-module-uhd\n{conda}",
        )
    raise DriverMissing(
        f"The system's SoapySDR binding does not load in this Python ({reason}).",
        f"{_binding_advice(folders)}\n{conda}",
    )


def _binding_advice(folders: list[Path]) -> str:
    """The binding is compiled for one version of Python, which its file's name tells."""
    names = (path.name for folder in folders for path in folder.glob("_SoapySDR*.so"))
    minors = {int(found[1]) for name in names if (found := re.search(r"cpython-3(\d+)", name))}
    if not minors or sys.version_info.minor in minors:
        return "Run: sudo apt install --reinstall python3-soapysdr"
    if (minor := max(minors)) < _OLDEST_MINOR:
        return f"It is for Python 3.{minor}, and uwofdm needs 3.{_OLDEST_MINOR} or newer."
    return (
        f"It is for Python 3.{minor}. Make a second environment with that; this one stays as it "
        f"is. In the checkout, run: make radios PYTHON=/usr/bin/python3.{minor} "
        f"VENV=.venv-3.{minor}\nThen use .venv-3.{minor}/bin/uwofdm."
    )


def _import_from(folder: Path, name: str) -> ModuleType:
    spec = PathFinder.find_spec(name, [str(folder)])
    if spec is None or spec.loader is None:
        raise ImportError(f"not built for Python {sys.version_info[0]}.{sys.version_info[1]}")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except ImportError:
        del sys.modules[name]
        raise
    return module
