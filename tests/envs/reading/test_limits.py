"""Files beyond the limits are refused by name, before they are held in memory."""

import bz2
import gzip
import lzma
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pytest

from furnace_gym import InputError
from furnace_gym.envs.reading import tables
from furnace_gym.envs.reading.containers import MAX_LINE_BYTES
from furnace_gym.envs.reading.tables import read_table

SMALL = b"time,product\n0,A\n5,B\n"


def zipped(data):
    with zipfile.ZipFile("packed.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("lots.csv", data)
    return Path("packed.zip").read_bytes()


PACKERS = [bytes, gzip.compress, bz2.compress, lzma.compress, zipped]


def read(data, **options):
    Path("lots.csv").write_bytes(data)
    return read_table(Path("lots.csv"), ["time"], **options)


@pytest.mark.parametrize("pack", PACKERS)
def test_each_limit_is_named_however_the_file_is_packed(pack, monkeypatch):
    with pytest.raises(InputError, match="line 4: it is longer than the limit of 512 kB"):
        read(pack(SMALL + b"x" * (MAX_LINE_BYTES + 1)))
    with pytest.raises(InputError, match="line 4: more than the limit of 16,384 columns"):
        read(pack(SMALL + b"," * 20_000))
    monkeypatch.setattr(tables, "MAX_ROWS", 50)
    with pytest.raises(InputError, match="limit of 50 rows"):
        read(pack(SMALL + b"\r" * 200 + b"\n" * 200))
    monkeypatch.setattr(tables, "MAX_BYTES", 1 << 20)
    with pytest.raises(InputError, match="limit of 1 MB"):
        read(pack(SMALL + (b"9" * 100_000 + b"\n") * 11))


def test_a_stray_cell_far_from_the_table_is_refused_but_a_format_there_is_not():
    book = openpyxl.Workbook()
    book.active.append(["time"])
    book.active.append([7])
    book.active["XFD100000"].number_format = "0.0"
    book.save("lots.xlsx")
    assert read_table(Path("lots.xlsx"), ["time"]).columns == {"time": [7]}
    book.active["XFD100000"] = 1
    book.save("lots.xlsx")
    with pytest.raises(InputError, match="limit of 100,000,000 cells"):
        read_table(Path("lots.xlsx"), ["time"])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_small_files_load_under_a_cap_on_memory():
    for number, pack in enumerate(PACKERS):
        Path(f"{number}.lots").write_bytes(pack(SMALL))
    program = """
import resource
from pathlib import Path
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
from furnace_gym.envs.reading.tables import read_table
for path in [*Path().glob("*.lots"), Path("/dev/stdin")]:
    print(read_table(path, ["time"]).columns["time"])
"""
    done = subprocess.run([sys.executable, "-c", program], input=SMALL, capture_output=True, check=True)
    assert done.stdout.splitlines() == [b"['0', '5']"] * 6


def test_where_can_leave_rows_out():
    data = b"time,lot\n0,L1\n1,MON1\n2,L2\n3,X\n"
    assert read(data, where=["lot!=mon*"]).columns["time"] == ["0", "2", "3"]
    assert read(data, where=["lot=L*", "lot!=L2"]).columns["time"] == ["0"]
