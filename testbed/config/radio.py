"""The [radio] section, which [tx] and [rx] override."""

from testbed.config.values import Hertz, Section


class RadioSettings(Section):
    uri: str = "loopback"
    sample_rate: Hertz = 20e6
    frequency: Hertz = 2.45e9

    @property
    def backend(self) -> str:
        """The module of `testbed.radios` that opens this URI."""
        return "loopback" if self.uri.startswith("loopback") else "pluto"
