"""The window as `uwofdm run` and another window start it. Users have `uwofdm gui`."""

import argparse
import logging
import sys
from pathlib import Path

from testbed.config.live import DEFAULT_ADDRESS
from testbed.errors import UserError
from testbed.gui.launch import attach, await_receiver, browse
from testbed.gui.sources.file_source import FileRequest


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m testbed.gui", description=__doc__)
    parser.add_argument("--connect", default=DEFAULT_ADDRESS, metavar="ADDRESS")
    parser.add_argument("--keys", type=Path, metavar="FOLDER")
    parser.add_argument("--screenshot", type=Path, metavar="FILE")
    parser.add_argument("--at-end", action="store_true", help="take it when the run has ended")
    parser.add_argument("--recording", type=Path, metavar="FILE", help="in place of a receiver")
    parser.add_argument("--starting", action="store_true", help="get the address on standard input")
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("testbed").setLevel(logging.INFO)
    try:
        if arguments.recording:  # with the saved layout it would hide the window that opened it
            browse(FileRequest(arguments.recording), arguments.screenshot, keeps_layout=False)
        elif arguments.starting:
            await_receiver(arguments.keys)
        else:
            attach(arguments.connect, arguments.keys, arguments.screenshot, arguments.at_end)
    except (UserError, OSError) as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
