"""Snapshots from the telemetry of a running receiver."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from testbed.gui.content.snapshot import Snapshot, order_of
from testbed.gui.content.trends import POINT_INTERVAL_S, ROW_INTERVAL_S, Trends, left_out_bursts
from testbed.gui.content.wording import radio_origin
from testbed.gui.sources.on_air import numerology_of, with_announced
from testbed.live.client import LiveClient, Reply
from testbed.live.telemetry import SweepStatus, Telemetry
from testbed.receiver.results.wording import burst_names
from testbed.waveform.numerology import PAPER
from testbed.waveform.roles import BURST_KEYS, OTHERS, REFERENCE

UNUSABLE_CONTENT = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError)
"""What a well-formed message with senseless content raises."""

_LONGEST_JOINED_S, _PATIENT_ROWS = 1.5, 4


def _halted(sweep: SweepStatus | None) -> SweepStatus | None:
    return sweep and sweep.model_copy(update={"running": False})


class LiveSource:
    def __init__(self, address: str, keys: str | Path | None = None) -> None:
        self._client = LiveClient(address, keys)
        self._has_keys = keys is not None
        self._last: Snapshot | None = None
        self._told_of_silence = False
        self._reset_id: int | None = None
        self._reset_epoch = math.inf
        self._numerology = PAPER
        self._announced: dict[str, Any] | None = None
        self._forget()

    def _forget(self) -> None:
        self._trends = Trends()
        self._point_at_s = -math.inf
        self._row: int | None = None
        self._samples_start = -1
        self._start_epoch()

    def _start_epoch(self) -> None:
        self._seen: dict[str, int] = {}
        self._plotted: dict[str, int] = {}
        self._totals: dict[tuple[str, str], tuple[int, float]] = {}

    def send(self, command: str, **arguments: Any) -> int:
        number = self._client.send(command, **arguments)
        if command == "reset":
            self._reset_id = number
        return number

    def replies(self) -> list[Reply]:
        replies = self._client.replies()
        for reply in replies:
            if reply.id == self._reset_id and reply.ok:
                self._reset_epoch = reply.result.get("epoch", 0)
        return replies

    def close(self) -> None:
        self._client.close()

    def poll(self) -> Snapshot | None:
        if (telemetry := self._client.poll()) is not None:
            try:
                self._last = self._snapshot(telemetry)
            except UNUSABLE_CONTENT:
                self._client.dropped_messages += 1
                return None
            self._told_of_silence = False
            return self._last
        if self._client.connected or self._told_of_silence:
            return None
        self._told_of_silence = True
        return self._silence()

    def _silence(self) -> Snapshot:
        address = self._client.address
        if self._last is None:
            advice = f"No receiver at {address}. Start one with `uwofdm run` or `uwofdm rx`"
            return Snapshot(advice=advice + (", or check the keys." if self._has_keys else "."))
        # Only a receiver that said so is known to have stopped: the network may be down instead.
        fate = "no longer answers" if self._last.controllable else "has stopped"
        advice = (
            f"The receiver at {address} {fate}, and these are its last results. The window will "
            "follow when it is back."
        )
        return replace(
            self._last,
            state="waiting",
            advice=advice,
            controllable=False,
            peak_dbfs=None,
            sweep=_halted(self._last.sweep),
            recorder=None,
            gain_search=False,
        )

    def _snapshot(self, telemetry: Telemetry) -> Snapshot:
        settings = self._settings(telemetry)
        waveform = telemetry.announced or settings["waveform"]
        self._numerology = numerology_of(waveform) or self._numerology
        self._follow(telemetry, settings)
        radio, counters = telemetry.radios["rx"], telemetry.counters.model_dump()
        sweep = telemetry.sweep
        counters["dropped_messages"] += self._client.dropped_messages
        return Snapshot(
            source=telemetry.source,
            origin=radio_origin(telemetry.radios),
            state=telemetry.state,
            advice=telemetry.advice,
            warnings=tuple(telemetry.warnings),
            session=telemetry.session,
            epoch=telemetry.epoch,
            settings=settings,
            radios=telemetry.radios,
            sample_rate_hz=radio.sample_rate_hz,
            frequency_hz=radio.frequency_hz,
            summary=telemetry.summary,
            counters=counters,
            peak_dbfs=telemetry.peak_dbfs,
            records=telemetry.records,
            samples=telemetry.samples,
            marks=tuple(telemetry.marks),
            trends=self._trends,
            sweep=sweep,
            recorder=telemetry.recorder,
            controllable=not telemetry.finished,
            transmitter_attached=telemetry.transmitter_attached,
            gain_search=telemetry.gain_search,
            residual_cfo_before_sweep=sweep.residual_cfo_before
            if sweep and sweep.running
            else None,
            numerology=self._numerology,
        )

    def _settings(self, telemetry: Telemetry) -> dict[str, Any]:
        """Without a transmitter's report, the waveform is the one last seen on air."""
        is_same_run = self._last is not None and self._last.session == telemetry.session
        self._announced = telemetry.announced or (self._announced if is_same_run else None)
        if self._announced is None or telemetry.transmitter_attached:
            return telemetry.settings
        return with_announced(telemetry.settings, self._announced)

    def _follow(self, telemetry: Telemetry, settings: dict[str, Any]) -> None:
        last = self._last
        if (
            last is None
            or telemetry.session != last.session
            or telemetry.epoch >= self._reset_epoch
        ):
            self._reset_epoch = math.inf
            self._forget()
        elif telemetry.epoch != last.epoch:
            self._trends.mark_change()
            self._start_epoch()
        if last and last.names[REFERENCE] != burst_names(telemetry.summary, settings)[REFERENCE]:
            self._trends.forget(REFERENCE)  # or its past would stand under the new name
        self._trends.now_s = telemetry.elapsed_s
        records = sorted(telemetry.records.values(), key=lambda record: record.start)
        are_kept = bool(records and telemetry.settings["receiver"].get("keep_disturbed"))
        left_out = left_out_bursts(records, are_kept, order_of(settings))
        for name, record in telemetry.records.items():
            if self._seen.get(name) != record.start:
                self._seen[name] = record.start
                if record not in left_out:
                    self._trends.add_to_averages(record)
        self._add_points(telemetry)
        self._add_spectra(telemetry)

    def _add_points(self, telemetry: Telemetry) -> None:
        now_s, trends = telemetry.elapsed_s, self._trends
        if self._seen == self._plotted or now_s < self._point_at_s + POINT_INTERVAL_S:
            return
        if now_s > self._point_at_s + _LONGEST_JOINED_S:
            trends.break_lines()
        for name, record in telemetry.records.items():
            if self._plotted.get(name) != record.start:
                trends.add_points(record, now_s, with_errors=name == OTHERS)
                if name != OTHERS:
                    self._add_mean_errors(name, telemetry.summary[name], now_s)
        self._point_at_s, self._plotted = now_s, dict(self._seen)

    def _add_mean_errors(self, waveform: str, summary: dict[str, Any], now_s: float) -> None:
        """Over all bursts since the last point. Each measured burst adds equally many bits."""
        bits = summary["bits"]
        for name, mean_rad in summary["cpe_mae_rad"].items():
            earlier_bits, earlier_sum = self._totals.get((waveform, name), (0, 0.0))
            if bits > earlier_bits and mean_rad is not None:
                recent_rad = (bits * mean_rad - earlier_sum) / (bits - earlier_bits)
                self._trends.add_point(waveform, f"error {name}", now_s, recent_rad)
                self._totals[waveform, name] = (bits, bits * mean_rad)

    def _add_spectra(self, telemetry: Telemetry) -> None:
        row = int(telemetry.elapsed_s / ROW_INTERVAL_S)
        is_new = telemetry.samples_start != self._samples_start
        if self._row is not None and row <= self._row + (0 if is_new else _PATIENT_ROWS):
            return
        samples = telemetry.samples if is_new else telemetry.samples[:0]
        self._trends.add_waterfall_rows(samples, 1 if self._row is None else row - self._row)
        self._row, self._samples_start = row, telemetry.samples_start

        if is_new and self._has_settled(telemetry):
            self._trends.add_spectra(samples, telemetry.marks, self._numerology)

    def _has_settled(self, telemetry: Telemetry) -> bool:
        """Whether this epoch has more bursts than the samples hold, so none is from before it."""
        bursts = sum(telemetry.summary[name]["bursts"] for name in BURST_KEYS)
        return bursts >= len(telemetry.marks) + 2
