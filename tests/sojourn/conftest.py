from types import SimpleNamespace

import pytest

from sojourn.cli import main


@pytest.fixture
def run(capsys):
    """Run the command in this process: run("exit", "--drift", "-x") has .status, .out, .err."""

    def run_command(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return run_command
