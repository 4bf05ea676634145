from datetime import datetime

import pytest

from tests.recordings.builders import only_case, put, write_night


@pytest.fixture
def beside(tmp_path):
    """Read files beside ten minutes of flow that start at 23:57 on 2 March 2024."""

    def read(files, start=datetime(2024, 3, 2, 23, 57), **options):
        write_night(tmp_path / "p1.edf", start=start)
        for name, content in files.items():
            put(tmp_path / name, content)
        return only_case(tmp_path, **options)

    return read
