"""The source, its state, and what to try when something is wrong."""

import time

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QFrame, QHBoxLayout

from testbed.gui import theme
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.content.wording import number
from testbed.gui.labels import WrappingLabel
from testbed.gui.theme import plain_label

_NOTICE_S = 8.0
_MOST_CHARACTERS = 900
_FACTS_A_LINE = 3  # more would crowd out the advice, or widen the window
_STATE_TONES = {
    "waiting": "caution",
    "no signal": "caution",
    "radio lost": "alarm",
    "bad setting": "alarm",
    "cannot read": "alarm",
}
_RARE_COUNTERS = {
    "shed_buffers": "shed buffers",
    "underflows": "underflows",
    "reconnects": "reconnects",
    "dropped_messages": "dropped messages",
}


class StatusLine(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("status")
        self.source, self.state = plain_label(bold=True), plain_label(bold=True)
        self.source.setStyleSheet(
            f"background: {theme.INK}; color: white; border-radius: 3px; padding: 1px 6px;"
        )
        self.text, self.facts = WrappingLabel(), plain_label(colour=theme.QUIET)
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        row = QHBoxLayout(self)
        row.setContentsMargins(4, 3, 8, 3)
        row.setSpacing(theme.em() * 2 // 3)
        for label in (self.source, self.state, self.text, self.facts):
            row.addWidget(label, label is self.text, Qt.AlignmentFlag.AlignVCenter)
        self._tone = ""
        self._notice, self._notice_until = ("", "", ""), 0.0

    def notify(self, title: str, text: str, is_error: bool = False) -> None:
        """For some seconds. Only an error takes the place of an alarm of the link."""
        self._notice = (title, text, "alarm" if is_error else "note")
        self._notice_until = time.monotonic() + _NOTICE_S

    def withdraw(self, title: str) -> None:
        if self._notice[0] == title:
            self._notice_until = 0.0

    def show_snapshot(self, snapshot: Snapshot, is_paused: bool, unusable: int) -> None:
        title, text, tone = self._message(snapshot, is_paused)
        self.source.setText(snapshot.source.upper() or "NO SOURCE")
        self.state.setText(title)
        text = " ".join(text.split())
        self.text.show_text(text[:_MOST_CHARACTERS] + "…" * (len(text) > _MOST_CHARACTERS))
        facts = _facts(snapshot, unusable)
        lines = [facts[at : at + _FACTS_A_LINE] for at in range(0, len(facts), _FACTS_A_LINE)]
        self.facts.setText("\n".join(map("    ".join, lines)))
        if tone != self._tone:
            self._tone = tone
            self.setStyleSheet(
                f"#status {{ background: {theme.TONES[tone]}; border-radius: 4px; }}"
            )

    def _message(self, snapshot: Snapshot, is_paused: bool) -> tuple[str, str, str]:
        title, tone = snapshot.state.capitalize(), _STATE_TONES.get(snapshot.state, "calm")
        is_outranked = tone == "alarm" and self._notice[2] != "alarm"
        if not is_outranked and time.monotonic() < self._notice_until:
            return self._notice
        if is_paused and tone == "calm":
            return "Paused", "The picture is held. The receiver goes on measuring.", "caution"
        if tone != "calm":
            return title + ", paused" * is_paused, snapshot.advice, tone
        if snapshot.warnings:
            return "Warning", " ".join(snapshot.warnings), "caution"
        if snapshot.state == "browsing":
            title = ""
        return title, ". ".join(filter(None, [snapshot.origin, snapshot.advice])), tone


def _facts(snapshot: Snapshot, unusable: int) -> list[str]:
    counters, recorder, sweep = dict(snapshot.counters), snapshot.recorder, snapshot.sweep
    counters["dropped_messages"] = counters.get("dropped_messages", 0) + unusable
    facts = [
        f"{text} {counters[key]:,}" for key, text in _RARE_COUNTERS.items() if counters.get(key)
    ]
    if snapshot.position and snapshot.position.progress:
        facts.append(f"statistics so far: {snapshot.position.progress} read")
    if sweep and sweep.running:
        facts.append(f"sweeping, point {len(sweep.points) + 1} of {len(sweep.values)}")
    if snapshot.gain_search:
        facts.append("searching for the RX gain")
    if recorder and recorder["active"]:
        facts.append(f"● recording, {recorder['samples'] / 1e6:,.0f} MS")
    if snapshot.peak_dbfs is not None:
        facts.append(f"peak {number(snapshot.peak_dbfs, '.0f', 'dBFS')}")
    return facts
