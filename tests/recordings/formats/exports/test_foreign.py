import pytest

from apneabench.recordings.errors import InputError
from tests.recordings.builders import cases, put, write_night


@pytest.mark.parametrize(
    ("name", "content", "advice"),
    [
        ("study.zip", b"PK\x03\x04\x14\0\0\0\x08", "is an archive. Unpack it"),
        ("flow.csv.gz", b"\x1f\x8b\x08\0\x01", "is an archive. Unpack it"),
        ("report.pdf", b"%PDF-1.4\n", "is a document.* Ask the laboratory"),
        ("night_raw.fif", b"\0\0\0d\0\0\0\x1f\xff\xff\xff", "MNE-Python"),
        ("night.mat", b"MATLAB 5.0\0\x01IM", "is a MATLAB file"),
        ("Flow.ndf", b"NOX\x03\x01\0\x01", "is Noxturnal's own file. Export"),
        ("Nasal.ebm", b"Embla data file\x1a\0\x01", "is RemLogic's own file. Export"),
    ],
)
def test_a_file_that_is_not_read_is_named_with_what_to_do(tmp_path, name, content, advice):
    path = put(tmp_path / name, content)
    for named in (path, tmp_path):
        with pytest.raises(InputError, match=advice):
            cases(named)
    write_night(tmp_path / "night.edf")
    assert list(cases(tmp_path)) == ["night"]
