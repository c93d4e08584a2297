"""The [live] section: how the processes and the window reach each other."""

from testbed.config.values import Section


class LiveSettings(Section):
    pass
