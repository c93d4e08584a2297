"""`devices`, `doctor` and `off`."""

import json
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli.options import Force, Set, settings_from_options
from testbed.errors import UserError

if TYPE_CHECKING:
    from testbed.config import Settings
    from testbed.doctor.installation import Check

commands = typer.Typer()

_JSON_VERSION = 1

Uris = Annotated[
    list[str] | None,
    typer.Argument(metavar="[URI]...", help="Such as ip:192.168.2.1 or driver=uhd,serial=31A3B2C."),
]
OptionalConfig = Annotated[
    str | None,
    typer.Option("--config", metavar="NAME_OR_FILE", help="A shipped set-up or a TOML file."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def _print_json(**content: object) -> None:
    print(json.dumps({"version": _JSON_VERSION} | content, allow_nan=False))


def _named_benches(
    uris: list[str] | None, config: str | None, assignments: list[str] | None
) -> list["Settings"]:
    """One set of settings for each URI, else that of the options; none if nothing is named."""
    from testbed.config import with_changes

    if not (uris or config or assignments):
        return []
    settings = settings_from_options(config or "loopback", assignments)
    return [with_changes(settings, {"tx.uri": uri, "rx.uri": uri}) for uri in uris or []] or [
        settings
    ]


def _pluto_and_tx_uris(settings: "Settings") -> list[str]:
    tx, rx = settings.radio_for("tx"), settings.radio_for("rx")
    return [tx.uri, rx.uri] if rx.backend == "pluto" and rx.uri != tx.uri else [tx.uri]


@commands.command()
def devices(
    uris: Uris = None,
    config: OptionalConfig = None,
    assignments: Set = None,
    network: Annotated[
        bool, typer.Option("--network", help="Also search the network, by broadcast.")
    ] = False,
    as_json: Json = False,
) -> None:
    """List the radios on USB, or identify those that are named."""
    from testbed.radios.discovery import find_radios, identify

    benches = _named_benches(uris, config, assignments)
    named = [settings.radio_for(end) for settings in benches for end in ("tx", "rx")]
    found = [identify(radio) for radio in {radio.uri: radio for radio in named}.values()]
    if network or not named:
        found += find_radios(network)
    if as_json:
        _print_json(devices=[asdict(radio) for radio in found])
        return
    width = max((len(radio.uri) for radio in found), default=0)
    for radio in found:
        print(f"{radio.uri:<{width}}  {radio.hardware}")
    if not found:
        print("No radio found. One that another program has open does not show.")
        if not network:
            print("For a radio on the network, give its URI or add --network.")


@commands.command()
def off(
    uris: Uris = None,
    config: OptionalConfig = None,
    assignments: Set = None,
    as_json: Json = False,
    hand_back: Annotated[
        bool,
        typer.Option("--hand-back", help="Leave a Pluto muted but ready for other programs."),
    ] = False,
) -> None:
    """Silence a transmitter. Without a name, every one on USB."""
    from testbed.radios import pluto
    from testbed.radios.backends import backend_for
    from testbed.radios.discovery import find_radios
    from testbed.radios.soapy.port import NoSuchChannel

    named = _named_benches(uris, config, assignments)
    silenced, handed_back, errors = [], [], []
    if hand_back and config and not uris:  # its receiver may be a second Pluto
        named = _named_benches(_pluto_and_tx_uris(named[0]), config, assignments)
    for settings in named or _named_benches([radio.uri for radio in find_radios()], None, None):
        try:
            radio = settings.radio_for("tx")
            if hand_back and radio.backend == "pluto":
                pluto.hand_back(settings)
                handed_back.append(radio.uri)
            else:
                backend_for(settings, "tx").silence(settings)
            silenced.append(radio.uri)
        except UserError as error:
            if named or not isinstance(error, NoSuchChannel):  # a mere receiver is silent anyway
                errors.append(str(error))
    if as_json:
        _print_json(silenced=silenced, errors=errors, handed_back=handed_back)
    elif silenced:
        for uri in silenced:
            state = "at its least gain, with its LO running" if uri in handed_back else "off"
            print(f"The transmitter at {uri} is {state}.")
    elif not errors:
        print("No transmitter found on USB, so none was silenced. Give its URI or --config.")
    if errors:
        raise UserError("\n".join(errors))


@commands.command()
def doctor(
    config: OptionalConfig = None,
    assignments: Set = None,
    duration_s: Annotated[
        float, typer.Option("--duration", metavar="S", min=0.1, help="Of the link test.")
    ] = 2.0,
    as_json: Json = False,
    bundle: Annotated[
        Path | None,
        typer.Option("--bundle", metavar="FILE", help="Also write a .zip for a bug report."),
    ] = None,
    force: Force = False,
) -> None:
    """Check the installation. With --config or --set, also transmit briefly to test the link."""
    from testbed.doctor.bundle import check_bundle_path, write_bundle
    from testbed.doctor.installation import check_installation
    from testbed.doctor.link import check_link

    settings = next(iter(_named_benches(None, config, assignments)), None)
    if bundle := bundle and bundle.expanduser():
        check_bundle_path(bundle, force)
    checks, summary, listing = check_installation(), None, []
    _print_checks(checks, as_json)
    with tempfile.TemporaryDirectory(prefix="uwofdm-") as folder:
        if settings is not None:
            link_checks, summary = check_link(
                config or "loopback", assignments or [], duration_s, bundle and Path(folder)
            )
            checks += link_checks
            _print_checks(link_checks, as_json)
        if bundle:
            listing = write_bundle(bundle, Path(folder), checks, settings, force)
    passed = all(check.status != "failed" for check in checks)
    if as_json:
        written = bundle and {"path": str(bundle), "listing": listing}
        _print_json(ok=passed, checks=list(map(asdict, checks)), link=summary, bundle=written)
    elif bundle:
        print(f"\nWrote {bundle}, which holds:", *listing, sep="\n  ")
    raise typer.Exit(0 if passed else 1)


def _print_checks(checks: list["Check"], as_json: bool) -> None:
    from testbed.cli.live_table import printable
    from testbed.doctor.installation import report_lines

    if not as_json:
        print(printable("\n".join(report_lines(checks))), flush=True)
