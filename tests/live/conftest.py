import pytest

from tests.live.helpers import Command


@pytest.fixture
def start(tmp_path):
    commands = []

    def start(*arguments, **options):
        commands.append(Command(tmp_path, *arguments, **options))
        return commands[-1]

    yield start
    for command in commands:
        command.kill()
