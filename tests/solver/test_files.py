"""Writing a file loses nothing that was there."""

import os

import pytest

import seekblocks as sb
from seekblocks.solver.files import atomic


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_not_replaced_by_a_file(tmp_path):
    os.mkfifo(pipe := tmp_path / "out.csv")
    with pytest.raises(sb.Error, match="it is a device or a pipe"), atomic(pipe) as temporary:
        temporary.write_text("1")
    assert pipe.is_fifo()
    assert list(tmp_path.iterdir()) == [pipe]
