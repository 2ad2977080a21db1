import pytest
from formats.samples import MPS

import mipcallbacks as mc


@pytest.fixture
def parse(tmp_path):
    """Read text or bytes as a file with the given extension; an ``.aux`` file with the sample MPS file."""

    def read(data, extension, **options):
        path = tmp_path / f"model{extension}"
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        if extension.lower().startswith(".aux"):
            path = tmp_path / "model.mps"
            path.write_text(MPS)
        return mc.read(path, **options)

    return read
