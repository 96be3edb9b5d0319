"""Released names, arguments and flags. The JSON files record releases, and never change."""

import json
from pathlib import Path

import pytest
from formats.surface import surface

RELEASES = {"2137895": "surface-1.json", "7304016": "surface-2.json", "3502e30": "surface-3.json"}


@pytest.mark.parametrize("commit", RELEASES)
def test_what_was_released_is_still_there(commit):
    released = json.loads(Path(__file__).with_name(RELEASES[commit]).read_text())
    now = surface()
    for name, terms in released.items():
        # An argument that was required may have gained a default.
        now[name] = [bare if (bare := term.split("=")[0]) in terms else term for term in now[name]]
        assert set(terms) <= set(now[name]), name
        positional = [term for term in terms if term.startswith("POSITIONAL")]
        assert now[name][: len(positional)] == positional, name
        added = set(now[name]) - set(terms)
        is_command = " " in name
        assert is_command or all("=" in term or term.startswith("VAR_") for term in added), name
