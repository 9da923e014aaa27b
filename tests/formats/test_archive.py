import gzip
import io
import pickle
import random
import tarfile
import zipfile

import pytest

from sphpipe import SphpipeError
from sphpipe.files.locate import locate
from sphpipe.formats import archive

CONTENT = b"".join(b"%d,%d\n" % (i, i * i) for i in range(5000))


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as folder:
        for name, content in files.items():
            folder.writestr(name, content)
    return buffer.getvalue()


PACKED = {
    "gzip": gzip.compress(CONTENT),
    "gzip in two parts": gzip.compress(CONTENT[:99]) + gzip.compress(CONTENT[99:]),
    "zip": zipped({"a/": "", "a/x.csv": CONTENT, "__MACOSX/a/._x.csv": "", "README.txt": "Hi"}),
    "gzip in zip": zipped({"x.csv.gz": gzip.compress(CONTENT)}),
}
every_kind = pytest.mark.parametrize("raw", PACKED.values(), ids=PACKED)


@pytest.fixture
def unpack(tmp_path):
    def unpack(raw):
        (tmp_path / "x.csv.gz").write_bytes(raw)
        return archive.unpacked(locate(tmp_path / "x.csv.gz"))

    return unpack


@every_kind
def test_a_member_reads_and_seeks_like_the_plain_file(unpack, raw):
    member = pickle.loads(pickle.dumps(unpack(raw)))
    assert (member.name, member.size(), member.read()) == ("x.csv", len(CONTENT), CONTENT)
    with member.open() as file:
        for offset, whence in ((30_000, 0), (5, 0), (-20, 2)):
            file.seek(offset, whence)
            assert file.read(9) == CONTENT[offset : offset + 9]
    with pytest.raises(SphpipeError, match="read-only"):
        member.write(b"")


def test_plain_files_and_folders_are_left_as_they_are(tmp_path):
    (tmp_path / "x.gz").write_bytes(CONTENT)
    for location in (locate(tmp_path), locate(tmp_path / "x.gz")):
        assert archive.unpacked(location) is location


def test_an_archive_without_one_clear_member_is_refused(unpack):
    with pytest.raises(SphpipeError, match=r"2 files: 'a', 'b'\. Extract"):
        unpack(zipped({"a": "1", "b": "2"}))
    with pytest.raises(SphpipeError, match="no file"):
        unpack(zipped({}))
    with pytest.raises(SphpipeError, match="tar archive"):
        unpack(gzip.compress(tarfile.TarInfo("a").tobuf()))


@every_kind
def test_a_damaged_or_cut_archive_never_gives_other_content(unpack, raw):
    rng, refused = random.Random(2), 0
    with pytest.raises(SphpipeError, match="cut short"):
        unpack(raw[:-5]).read()
    for _ in range(150):
        damaged = bytearray(raw)
        damaged[rng.choice([rng.randrange(4, 200), -rng.randrange(1, 300)])] = rng.randrange(256)
        try:
            assert unpack(bytes(damaged)).read() == CONTENT
        except SphpipeError:
            refused += 1
    assert refused > 30


@pytest.mark.parametrize("limit", ["MAX_UNPACKED_BYTES", "MAX_HELD_BYTES"])
@every_kind
def test_the_limits_hold_to_the_byte(unpack, raw, limit, monkeypatch):
    monkeypatch.setattr(archive, limit, len(CONTENT))
    assert unpack(raw).read() == CONTENT
    monkeypatch.setattr(archive, limit, len(CONTENT) - 1)
    with pytest.raises(SphpipeError, match="more than the limit"):
        unpack(raw).read()


def test_a_zip_that_states_too_much_is_refused_before_reading(unpack, monkeypatch):
    monkeypatch.setattr(archive, "MAX_UNPACKED_BYTES", len(CONTENT) - 1)
    with pytest.raises(SphpipeError, match="more than the limit"):
        unpack(PACKED["zip"])


def test_unpacking_stops_at_an_endless_line(unpack):
    assert archive.read_lines(unpack(PACKED["gzip"]), 20) == CONTENT
    # Reading on would find that the archive was cut short.
    endless = unpack(gzip.compress(b"a\nb\n" + b"0" * 10**6)[:-9])
    with pytest.raises(SphpipeError, match="line 3: the line is longer"):
        archive.read_lines(endless, 20)
