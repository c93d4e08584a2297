"""How a command with `--payload-out` ends."""

import logging
import textwrap

from testbed.cli.live_table import printable
from testbed.cli.summary_table import WIDTH
from testbed.errors import UserError
from testbed.transfer.report import PayloadReport

log = logging.getLogger(__name__)


def conclude_payload(report: PayloadReport, error: str = "") -> None:
    """Raises UserError unless the payload is whole. `error` is what else ended the command."""
    if error and report.path is None:
        return  # that nothing was written would only hide the cause
    text = textwrap.fill(
        printable(report.describe()),
        WIDTH - len("Error: "),
        break_long_words=False,
        break_on_hyphens=False,
    )
    if not report.complete:
        raise UserError(text if error in ("", report.error) else f"{printable(error)}\n{text}")
    log.info("%s", text)
