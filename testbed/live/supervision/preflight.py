"""Mistakes that can be found before any process starts."""

import math

from testbed.config.live import Address
from testbed.errors import SettingError, UserError
from testbed.live.plan import Plan
from testbed.live.supervision.window_process import picture_format
from testbed.live.wire.keys import keys_for
from testbed.radios.loopback_link import check_same_rate, link_name
from testbed.recordings.export import check_export_path
from testbed.recordings.names import sigmf_paths
from testbed.recordings.recorder import check_recording_path
from testbed.transfer.collecting import check_payload_path


def preflight(plan: Plan) -> None:
    settings = plan.settings
    if plan.duration_s is not None and not 0 < plan.duration_s < math.inf:
        raise SettingError("--duration must be a number of seconds above 0.")
    keys_for(Address.parse(settings.live.address), settings.live.keys)
    settings.waveform.frame_format()
    tx, rx = settings.radio_for("tx"), settings.radio_for("rx")
    if plan.transmit and plan.receive:
        check_same_rate(tx.sample_rate, rx.sample_rate)
        if link_name(tx.uri) != link_name(rx.uri):
            raise SettingError(
                f"{tx.uri} cannot reach {rx.uri}: a simulated link needs the same URI at both ends."
            )
    if plan.record_bursts and plan.record is None:
        raise UserError("--record-bursts needs a place to record to: add --record PATH.")
    if plan.record is not None:
        check_recording_path(plan.record, plan.force)
    if plan.export is not None:
        check_export_path(plan.export, plan.force)
    if plan.screenshot is not None:
        picture_format(plan.screenshot)
        if not plan.screenshot.absolute().parent.is_dir():
            raise UserError(f"Cannot save {plan.screenshot}: its folder does not exist.")
    if plan.payload_out is not None:
        if plan.transmit and plan.payload is None:
            raise UserError("--payload-out needs something to be sent: add --payload FILE.")
        sent = plan.payload.path if plan.payload else None
        others = [
            sent,
            plan.export,
            plan.screenshot,
            *(sigmf_paths(plan.record) if plan.record else ()),
        ]
        check_payload_path(plan.payload_out, plan.force, *others)
    if plan.payload is not None:
        plan.payload.check_frames(settings.waveform.frame_format(), plan.frames)
