"""A file that cannot be used is refused with the reason, before any call, and left as it was."""

import json
import struct
import zlib

import numpy as np
import pytest

import csigm
from csigm.domains import Box
from csigm.geometries import Euclidean
from csigm.losses import LeastSquares
from csigm.penalties import L1


def distance(x):
    return x @ x / 2, x


def never_called(x):
    raise AssertionError("called")


def solve(path, fun=never_called, L=1, x0=(1, 2), **options):
    options = {"steps": 5, "penalty": L1(0.1), "seed": 1} | options
    return csigm.sigm(csigm.Oracle(fun, L=L), x0, checkpoint=path, **options)


@pytest.fixture
def path(tmp_path):
    solve(tmp_path / "run.ckpt", distance)
    return tmp_path / "run.ckpt"


def assert_refused(path, words, content=None, **options):
    if content is not None:
        path.write_bytes(content)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"checkpoint .*({words})"):
        solve(path, **options)
    assert path.read_bytes() == before


def rewritten(content, edit):
    """The file with an edited header and state, and checksums to match, by the layout in the manual."""
    length = struct.unpack_from("<I", content, 12)[0]
    header, data = json.loads(content[20 : 20 + length]), bytearray(content[20 + length : -4])
    edit(header, data)
    encoded = json.dumps(header).encode()
    prefix = content[:12] + struct.pack("<II", len(encoded), zlib.crc32(encoded))
    return prefix + encoded + data + struct.pack("<I", zlib.crc32(data))


def test_truncation_anywhere(path):
    good = path.read_bytes()
    for length in [*range(24), *range(24, len(good), 41), len(good) - 1]:
        assert_refused(path, "truncated", good[:length])


def test_a_flipped_bit_anywhere(path):
    good = path.read_bytes()
    for at in [*range(24), *range(24, len(good), 13), len(good) - 1]:
        spoilt = good[:at] + bytes([good[at] ^ 1 << at % 8]) + good[at + 1 :]
        assert_refused(path, "corrupt|truncated|not a csigm|newer" if at < 16 else "corrupt", spoilt)
    assert_refused(path, "corrupt", good + b"\0")


def test_foreign_and_newer_files(path):
    assert_refused(path, "version 2, newer", path.read_bytes()[:8] + struct.pack("<III", 2, 0, 0))
    assert_refused(path, "not a csigm checkpoint", b"my thesis, only copy")


def entry(header, name):
    return next(entry for entry in header["entries"] if entry["name"] == name)


def overwrite(header, data, name, value):
    earlier = header["entries"][: header["entries"].index(entry(header, name))]
    struct.pack_into("<q", data, sum(8 * int(np.prod(entry["shape"])) for entry in earlier), value)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda header, data: entry(header, "run.y").update(shape=[10**15]), "claims a shape"),
        (lambda header, data: entry(header, "run.y").update(name="run.extra"), "claims data"),
        (lambda header, data: header["entries"].append(entry(header, "run.y")), "more data than the problem"),
        (lambda header, data: entry(header, "run.y").update(dtype="O"), "malformed"),
        (lambda header, data: header.update(entries=7), "malformed"),
        (lambda header, data: (header.update(entries=[]), data.clear()), "lacks"),
        (lambda header, data: overwrite(header, data, "run.index", 10**9), "further on"),
        (lambda header, data: overwrite(header, data, "run.stage", 1), "out of range"),
        (lambda header, data: overwrite(header, data, "nfev", -1), "nfev"),
    ],
)
def test_a_well_formed_file_that_lies(path, edit, words):
    assert_refused(path, words, rewritten(path.read_bytes(), edit))


@pytest.mark.parametrize(
    "change",
    [
        {"steps": 6},
        {"p": 1.5},
        {"L": 2},
        {"seed": 2},
        {"x0": (1, 3)},
        {"penalty": L1(0.2)},
        {"domain": Box(0, 5)},
        {"geometry": Euclidean([1, 2])},
        {"backend": "reference"},
    ],
)
def test_other_settings_are_named(path, change):
    assert_refused(path, f"other settings: its {next(iter(change))} ", **change)


def test_other_data_is_noticed(tmp_path):
    solve(tmp_path / "run.ckpt", LeastSquares(np.eye(2), [1, 2]))
    assert_refused(tmp_path / "run.ckpt", "its loss differs", fun=LeastSquares(np.eye(2), [1, 3]))


@pytest.mark.parametrize(("name", "words"), [("missing/run.ckpt", "cannot be written"), (".", "not a regular file")])
def test_a_useless_path_is_refused_before_any_call(tmp_path, name, words):
    with pytest.raises(ValueError, match=words):
        solve(tmp_path / name)
