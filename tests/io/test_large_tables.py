"""Tables of several blocks, compressed tables, and the limits on size."""

import bz2
import gzip
import lzma
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import geocub
from geocub.io.tables import cells, compression

TEXT = b"name,lon,lat,t\n" + b"a" * 99 + b",7.5,51.25,1\nb,8,52,2\n"


def rows(count, seed=0):
    random = np.random.default_rng(seed)
    names = random.choice(
        ["Bonn", "Köln, Dom", 'The "Ark"', "two\nlines", "a b"],
        count,
        p=[0.9, 0.04, 0.02, 0.02, 0.02],
    )
    lon, lat = random.uniform(-80, 80, (2, count)).round(random.integers(1, 6))
    values = np.where(random.random(count) < 0.1, np.nan, random.normal(0, 1000, count))
    return pd.DataFrame({"name": names, "lon": lon, "lat": lat, "t": values})


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "dialect",
    [
        {},
        {"sep": ";", "decimal": ",", "lineterminator": "\r\n", "encoding": "cp1252"},
        {"sep": " ", "na_rep": "NA", "quoting": 2},
        {"sep": "\t", "encoding": "utf-16"},
    ],
)
def test_blocks_of_any_size_give_the_rows_and_their_lines(dialect, seed, tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "BLOCK_BYTES", 1 + 300 * seed)
    monkeypatch.setattr(cells, "BLOCK_BYTES_PER_COLUMN", 0)
    table = rows(300, seed)
    table.to_csv(tmp_path / "a.csv", index=False, **dialect)
    points = geocub.read_stations(tmp_path / "a.csv", encoding=dialect.get("encoding"))
    assert points["name"].tolist() == table["name"].tolist()
    np.testing.assert_array_equal(points["t"], table["t"])
    np.testing.assert_array_equal(points.get_coordinates(), table[["lon", "lat"]])
    ends = 1 + (1 + table["name"].str.count("\n")).cumsum()
    assert points.index.tolist() == [f"line {line}" for line in ends]


def test_what_lies_beyond_the_sample_is_read_or_named(tmp_path):
    bulk = "name;lon;lat;t\n" + "Bonn;7,5;51;1,5\n" * 70_000
    tail = "# moved\nname;lon;lat;t\nKöln;7°30'W;51;1.200,5\n"
    (path := tmp_path / "a.csv").write_bytes((bulk + tail).encode("cp1252"))
    with pytest.warns(geocub.DataWarning, match="cp1252"):
        last = geocub.read_stations(path).iloc[-1]
    assert (last.name, last["name"], last["t"], last.geometry.x) == (
        "line 70004",
        "Köln",
        1200.5,
        -7.5,
    )
    path.write_text(bulk + "Bonn;7,5;51;warm\n")
    with pytest.raises(ValueError, match="'warm' on line 70002"):
        geocub.read_stations(path, column="t")


def test_a_wide_table_with_a_line_longer_than_a_field_may_be(tmp_path):
    headings = [f"rain in mm on the day number {day:040}" for day in range(2000)]
    (tmp_path / "a.csv").write_text(f"lon,lat,{','.join(headings)}\n7,51{',-9' * 1999},3.5\n")
    points = geocub.read_stations(tmp_path / "a.csv", nodata=-9)
    assert points.iloc[0].dropna().to_dict() == {
        headings[-1]: 3.5,
        "geometry": points.geometry.item(),
    }
    assert points.crs == 4326


def test_headings_with_line_breaks(tmp_path):
    (tmp_path / "a.csv").write_text('"station\nname",lon,"lat\n(deg)","rain\n(mm)"\na,7,51,3\n')
    points = geocub.read_stations(tmp_path / "a.csv", column="rain (mm)")
    assert points["rain (mm)"].to_dict() == {"line 5": 3} and points.geometry.y.item() == 51


def test_labels_of_steps_keep_their_zeros(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "lon,lat,a,b,c\n7,51,2020.1,01.2020,1.1\n7,51,2020.10,10.2020,1.10\n"
    )
    assert geocub.read_stations(path).iloc[1, :3].tolist() == ["2020.10", "10.2020", 1.1]
    assert geocub.read_stations(path, time="c")["c"].tolist() == ["1.1", "1.10"]


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        lambda text: pa.compress(text, "zstd", asbytes=True),
        lambda text: pa.compress(text, "lz4", asbytes=True),
    ],
)
def test_a_compression_is_known_by_its_content(pack, tmp_path):
    (path := tmp_path / "download").write_bytes(pack(TEXT))
    assert geocub.read_stations(path)["t"].tolist() == [1, 2]
    path.write_bytes(pack(TEXT)[:-12])
    with pytest.raises(ValueError, match="cut short"):
        geocub.read_stations(path)


def test_a_table_among_the_files_of_an_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("README.txt", "Gauges"), archive.writestr("data/2020.csv", TEXT)
    assert len(geocub.read_stations(tmp_path / "a.zip")) == 2
    (tmp_path / "2020.csv").write_bytes(TEXT), (tmp_path / "2021.csv").write_bytes(TEXT[:-9])
    with tarfile.open(tmp_path / "a.tar.gz", "w:gz") as archive:
        for name in "2020.csv", "2021.csv":
            archive.add(tmp_path / name, name)
    with pytest.raises(ValueError, match="choose one with layer="):
        geocub.read_stations(tmp_path / "a.tar.gz")
    assert len(geocub.read_stations(tmp_path / "a.tar.gz", layer="2021")) == 1
    (tmp_path / "a.7z").write_bytes(b"7z\xbc\xaf\x27\x1c")
    with pytest.raises(ValueError, match="Unpack it first"):
        geocub.read_stations(tmp_path / "a.7z")


@pytest.mark.parametrize(
    ("module", "limit", "size"),
    [(cells, "MAX_ROWS", 2), (cells, "MAX_CELLS", 8), (compression, "MAX_BYTES", len(TEXT))],
)
def test_a_limit_can_be_reached_but_not_passed(module, limit, size, tmp_path, monkeypatch):
    (path := tmp_path / "a.csv.gz").write_bytes(gzip.compress(TEXT))
    monkeypatch.setattr(module, limit, size)
    assert len(geocub.read_stations(path)) == 2
    monkeypatch.setattr(module, limit, size - 1)
    with pytest.raises(ValueError, match=r"over the limit.*Split"):
        geocub.read_stations(path)
