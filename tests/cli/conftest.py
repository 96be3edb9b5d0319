import pytest

from geocub.cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, world):
    """Runs a command line in a folder with regions.gpkg; returns status, output and errors."""
    monkeypatch.chdir(tmp_path)
    world.loc[["Australia", "Fiji", "Côte d'Ivoire"]].to_file("regions.gpkg")

    def command(line):
        try:
            status = main(line.split() if isinstance(line, str) else line)
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return command
