from pathlib import Path

import numpy as np
import pytest

import geocub

CLEAN = "name,lon,lat,temp\nMünster,7.625,51.96,-1.5\nA Coruña,-8.4,43.37,1234.25\n"
CLEAN += "Perth,115.86,-31.95,\n"
EXPECTED = [[7.625, 51.96, -1.5], [-8.4, 43.37, 1234.25], [115.86, -31.95, np.nan]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SPELLINGS = {
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "columns of spaces": CLEAN.replace("A C", "AC").replace(",\n", ",NA\n").replace(",", "   "),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1234", "1.234"),
    "quoted decimal commas": "\n".join(
        f'"{line}"'.replace(";", '","') for line in GERMAN.splitlines()
    ),
    "separator line": "sep=;\n" + GERMAN,
    "title": "Stations, by latitude and longitude\n\n" + CLEAN,
    "comments": "# made by hand\n#" + CLEAN + "# the end\n",
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "short row": CLEAN.replace(",\n", "\n"),
    "units row": CLEAN.replace("temp\n", "temp\n,deg,deg,C\n"),
    "header again": CLEAN.replace("Perth", "name,lon,lat,temp\nPerth"),
    "capitals": CLEAN.replace("lon,lat,temp", "Longitude,LAT,TEMP"),
    "units in names": CLEAN.replace("lon,lat", "Longitude (°E),station_lat"),
    "survey names": CLEAN.replace("lon,lat", "dec_long_va,dec_lat_va"),
    "minutes and seconds": CLEAN.replace("7.625,51.96", "7°37'30″E,N 51 57 36")
    .replace("-8.4,", "-8:24:00,")
    .replace("-31.95", "31°57.0'S"),
    "points": 'name,WKT,temp\na,POINT (7.625 51.96),-1.5\nb,"POINT Z (-8.4 43.37 9)",1234.25\n'
    "c,SRID=4326;POINT(115.86 -31.95),\n",
    "r": '"lon" "lat" "temp"\n"1" 7.625 51.96 -1.5\n"2" -8.4 43.37 1234.25\n"7" 115.86 -31.95 NA\n',
    "compass letters": CLEAN.replace("-8.4", "8.4°W").replace("-31.95", "31.95 S"),
    "full-width digits": CLEAN.replace("7.625", "７．６２５"),
    "true minus": CLEAN.replace("-", "−"),
    "word for no data": CLEAN.replace(",\n", ",#N/A\n"),
}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, column="temp", **names):
    Path("stations.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    points = geocub.read_stations("stations.csv", column=column, **names)
    return np.column_stack([points.geometry.x, points.geometry.y, points[column]])


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_gives_the_same_stations(spelling):
    np.testing.assert_array_equal(read(SPELLINGS[spelling]), EXPECTED)


@pytest.mark.parametrize(
    ("name", "code"), [("Höhe", "cp1252"), ("высота", "cp1251"), ("気温", "cp932")]
)
def test_a_column_is_found_in_a_legacy_code_page(name, code):
    content = CLEAN.replace("temp", name).encode(code, "replace")
    with pytest.warns(geocub.DataWarning, match="code page"):
        np.testing.assert_array_equal(read(content, name), EXPECTED)


@pytest.mark.parametrize("code", ["cp1252", "mac_roman", "cp850"])
def test_a_guessed_code_page_is_announced_even_if_it_is_right(code):
    with pytest.warns(geocub.DataWarning, match=f"read as {code}, which gives 'Münster'"):
        np.testing.assert_array_equal(read(CLEAN.encode(code)), EXPECTED)


@pytest.mark.parametrize("path", ["gauges.csv", "gauges.shp"])
def test_hungarian_that_passes_for_portuguese_is_announced(path):
    names = ["Győr", "Pécs"]
    Path("gauges.csv").write_text("name,lon,lat\nGyőr,17.6,47.7\nPécs,18.2,46.1\n", "cp1250")
    geocub.read_stations("gauges.csv", encoding="cp1250").to_file("gauges.shp", encoding="cp1250")
    Path("gauges.cpg").unlink()
    with pytest.warns(geocub.DataWarning, match="code page"):
        geocub.read_stations(path)
    assert geocub.read_stations(path, encoding="cp1250")["name"].tolist() == names


def test_a_row_of_means_is_no_station():
    with pytest.warns(geocub.DataWarning, match="line 5"):
        np.testing.assert_array_equal(read(CLEAN + "Average,38.4,21.1,616.4\n"), EXPECTED)


def test_a_first_row_without_a_place_is_kept_to_be_counted():
    found = read(CLEAN.replace("7.625", "NA"))
    assert len(found) == 3 and np.isnan(found[0, 0])


def test_named_coordinates():
    content = CLEAN.replace("lon,lat", "a,b")
    np.testing.assert_array_equal(read(content, lon="a", lat="b"), EXPECTED)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no header"),
        ("lon,lat,temp\n", "no rows"),
        (CLEAN.replace("lon,lat", "a,b"), "lon="),
        (CLEAN.replace("temp", "other"), "no column is 'temp'"),
        (CLEAN.replace("name", "longitude"), "2 columns could be"),
        (CLEAN.replace("-1.5", "warm"), "'warm' on line 2"),
        (CLEAN.replace("7.625", "inf"), "'inf' on line 2"),
        (CLEAN.replace("-1.5", "-1,5"), "line 2 has 5 fields"),
        (CLEAN.replace("A C", "A, C"), "line 3 has 5 fields"),
        (CLEAN.replace("Münster", '"Münster'), "quote on line 2"),
        ('lon,lat,temp\n7.5,51.5,"1,234"\n', "decimals or thousands"),
        ("lon;lat;temp\n7,5;51,5;1.234\n", "decimals or thousands"),
    ],
)
def test_an_unclear_file_is_refused_with_its_cause(content, cause):
    with pytest.raises(ValueError, match=rf"stations\.csv: .*{cause}"):
        read(content)


def test_a_notebook_gets_every_column(tmp_path):
    text = (
        "id;day;lon;lat;mm;height\n007;2020-01-31;7,5;51;-999;1.200,5\n012;2020-02-01;8;52;2,5;30\n"
    )
    (tmp_path / "a.csv").write_text(text)
    found = geocub.read_stations(tmp_path / "a.csv", nodata=-999)
    assert found[["id", "day"]].values.tolist() == [["007", "2020-01-31"], ["012", "2020-02-01"]]
    np.testing.assert_equal(found[["mm", "height"]].values, [[np.nan, 1200.5], [2.5, 30]])
    assert found.geometry.x.tolist() == [7.5, 8] and found.crs == 4326
