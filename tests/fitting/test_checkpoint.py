import numpy as np

from fnarx_cli.fitting.training import checkpoint
from fnarx_cli.fitting.training.checkpoint import Checkpoint


def test_a_piece_is_used_again_by_the_same_code_and_set_aside_by_other_code(tmp_path, monkeypatch, caplog):
    pieces = Checkpoint(tmp_path).within("settings")
    pieces.remember("key", lambda: {"x": np.array(1)})
    assert pieces.remember("key", lambda: {"x": np.array(2)})["x"] == 1
    monkeypatch.setattr(checkpoint, "_code_digest", lambda: "00000000")
    pieces.announce()
    assert "another version of fnarx wrote this checkpoint" in caplog.text
    assert pieces.remember("key", lambda: {"x": np.array(3)})["x"] == 3
