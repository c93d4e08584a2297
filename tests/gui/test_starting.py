import io

from testbed.gui.sources.starting_source import StartingSource
from tests.live.helpers import wait_for


def test_the_window_shows_the_first_start_and_then_turns_to_its_receiver():
    source = StartingSource(io.StringIO("Compiling: 1 of 8\nconnect tcp://127.0.0.1:9\n"), None)
    assert source.replies() == []
    first, second = (wait_for(source.poll, "a snapshot") for _ in range(2))
    source.close()
    assert (first.state, first.advice) == ("starting", "Compiling: 1 of 8")
    assert "tcp://127.0.0.1:9" in second.advice
