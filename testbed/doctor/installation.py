"""Is everything installed, and do the versions fit together?"""

import importlib
import os
import platform
import shlex
import subprocess
import sys
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import metadata
from typing import Literal

from packaging.requirements import Requirement

from testbed import __version__
from testbed.live.supervision.window_process import SYSTEM_PACKAGES
from testbed.radios.drivers import DriverMissing, load_iio, load_soapy
from testbed.radios.pluto.usb import permission_advice
from testbed.radios.soapy.device import installed_drivers
from testbed.radios.soapy.habits import module_advice
from testbed.radios.usb import permission_problems

_DISTRIBUTION = "uwofdm-testbed"
_COMPILED_PACKAGES = {"numpy": "numpy", "scipy": "scipy", "numba": "numba", "zmq": "pyzmq"}
# In a process of its own, because Qt aborts when it cannot start.
_QT_PROBE = (
    "from PyQt5 import QtCore, QtWidgets; app = QtWidgets.QApplication([]); "
    "print(QtCore.qVersion(), 'on', app.platformName())"
)
_QT_TIMEOUT_S = 30
_WIDTH, _INDENT = 80, " " * 23


@dataclass(frozen=True)
class Check:
    name: str
    status: Literal["ok", "warning", "failed"]
    """A warning concerns a part that not every bench needs."""
    detail: str
    fix: str = ""


def report_lines(checks: Iterable[Check]) -> list[str]:
    """Plain, so that they survive being pasted. Commands and long words are never broken."""
    lines = []
    for check in checks:
        lines += _wrapped(check.detail, f"{check.status:<8} {check.name:<13} ")
        for line in check.fix.splitlines():
            is_command = "Run: " in line or "sudo " in line
            lines += [_INDENT + line] if is_command else _wrapped(line, _INDENT)
    return lines


def _wrapped(text: str, start: str) -> list[str]:
    wrapper = textwrap.TextWrapper(
        _WIDTH, start, _INDENT, break_long_words=False, break_on_hyphens=False
    )
    return wrapper.wrap(text) or [start]


def check_installation() -> list[Check]:
    system = f"{__version__}, Python {platform.python_version()}, {platform.platform()}"
    return [
        Check("uwofdm", "ok", system),
        *check_packages(metadata.requires(_DISTRIBUTION) or []),
        *check_imports(),
        check_iio(),
        *check_soapy(),
        check_qt(),
    ]


def _pip(*arguments: str) -> str:
    return "Run: " + shlex.join([sys.executable, "-m", "pip", "install", *arguments])


def check_packages(requirements: Iterable[str]) -> list[Check]:
    fitting, failed = [], []
    for requirement in map(Requirement, requirements):
        if requirement.marker and not requirement.marker.evaluate({"extra": ""}):
            continue
        name, fix = requirement.name, _pip(f"{requirement.name}{requirement.specifier}")
        try:
            version = metadata.version(name)
        except metadata.PackageNotFoundError:
            failed.append(Check(name, "failed", "not installed", fix))
            continue
        if requirement.specifier.contains(version, prereleases=True):
            fitting.append(f"{name} {version}")
        else:
            detail = f"{version} is installed, but {requirement.specifier} is needed"
            failed.append(Check(name, "failed", detail, fix))
    return [Check("packages", "ok", ", ".join(fitting)), *failed]


def check_imports() -> list[Check]:
    """A package built for another numpy fails only when it is imported."""
    failed = []
    for module, package in _COMPILED_PACKAGES.items():
        try:
            importlib.import_module(module)
        except Exception as error:
            fix = _pip("--upgrade", "--force-reinstall", package)
            failed.append(Check(package, "failed", f"does not load: {error}", fix))
    return failed


def check_iio() -> Check:
    try:
        major, minor, _ = load_iio().version
    except DriverMissing as error:
        return Check("libiio", "warning", f"{error.problem} A Pluto needs it.", error.fix)
    if advice := permission_advice():
        return Check("libiio", "warning", f"{major}.{minor}, but a Pluto cannot be opened", advice)
    return Check("libiio", "ok", f"{major}.{minor}")


def check_soapy() -> list[Check]:
    try:
        soapy = load_soapy()
    except DriverMissing as error:
        return [Check("SoapySDR", "warning", f"{error.problem} A USRP needs it.", error.fix)]
    drivers = installed_drivers()
    working = [name for name, error in sorted(drivers.items()) if not error]
    detail = f"{soapy.getLibVersion()}, drivers: {', '.join(working) or 'none'}"
    checks = [Check("SoapySDR", "ok", detail)]
    if "uhd" not in drivers:
        checks.append(Check("SoapySDR uhd", "warning", "not installed", module_advice("uhd")))
    for name, advice in permission_problems().items():
        checks.append(Check(f"SoapySDR {name}", "warning", "a radio cannot be opened", advice))
    rebuild = f"Reinstall or rebuild this module for SoapySDR {soapy.getABIVersion()}."
    broken = ((name, error) for name, error in drivers.items() if error)
    return checks + [Check(f"SoapySDR {name}", "warning", error, rebuild) for name, error in broken]


def check_qt() -> Check:
    chosen = any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))
    has_screen = chosen or sys.platform != "linux"
    environment = os.environ | ({} if has_screen else {"QT_QPA_PLATFORM": "offscreen"})
    command = [sys.executable, "-c", _QT_PROBE]
    try:
        probe = subprocess.run(
            command, env=environment, capture_output=True, text=True, timeout=_QT_TIMEOUT_S
        )
    except subprocess.TimeoutExpired:
        return Check("Qt", "warning", "the display does not answer", "Check DISPLAY.")
    if probe.returncode != 0:
        return _qt_failure(probe.stderr)
    if not has_screen:
        fix = "For the window, run on a desktop or through ssh -X."
        detail = f"{probe.stdout.split()[0]}, but no display: runs show a table in the terminal"
        return Check("Qt", "warning", detail, fix)
    return Check("Qt", "ok", probe.stdout.strip())


def _qt_failure(output: str) -> Check:
    lines = output.strip().splitlines() or ["it crashed"]
    reason = lines[-1] if lines[0].startswith("Traceback") else lines[0]
    if "No module named" in reason:
        fix = _pip("PyQt5")
    elif "could not connect to display" in reason:
        fix = "Set DISPLAY to a running X server, or use --headless."
    elif "Could not find the Qt platform plugin" in reason:
        fix = "Run: unset QT_QPA_PLATFORM QT_PLUGIN_PATH QT_QPA_PLATFORM_PLUGIN_PATH"
    else:
        fix = f"Run: sudo apt install {SYSTEM_PACKAGES}"
    return Check("Qt", "warning", f"the window cannot open: {reason}", fix)
