import zipfile

import numpy as np
import openpyxl
import pytest

from miirjax import DataWarning, InputError
from miirjax.storage import guards
from miirjax.storage.tables import read_samples, read_sheet

CLEAN = "stimulus,title,tempo,group\n1,Für Elise,120.5,01\n2,NA,1176,02\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN.encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16-without-bom": CLEAN.encode("utf-16-le"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "decimal-commas": EUROPEAN.encode(),
    "thousands-points": EUROPEAN.replace("1176", "1.176,0").encode(),
    "thousands-spaces": EUROPEAN.replace("1176", "1 176,000").encode(),
    "sep-line": f"sep=;\n{EUROPEAN}".encode(),
    "title": f"Songs, second try\n\n{CLEAN}".encode(),
    "empty-rows": CLEAN.replace("\n", "\n,,,\n\n").encode(),
    "units-row": CLEAN.replace("group\n", "group\n-,,bpm,\n").encode(),
    "padding": CLEAN.replace(",", " , ").replace("\n", ",,\n").encode(),
    "capitals": CLEAN.replace("stimulus", "STIMULUS").replace("tempo", "Tempo").encode(),
    "decomposed-accents": CLEAN.replace("ü", "u\u0308").encode(),
}
MEANT = {"stimulus": [1, 2], "title": ["Für Elise", "NA"], "tempo": [120.5, 1176.0], "group": ["01", "02"]}


def labels(path):
    sheet = read_sheet(path, expect=["stimulus"])
    assert len(sheet.cells.columns) == len(MEANT)
    return {name: sheet.labels(sheet.column(name)).tolist() for name in MEANT}


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("way", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, way):
    (path := tmp_path / "table.csv").write_bytes(SAVED[way])
    assert labels(path) == MEANT


def test_a_guessed_code_page_is_named(tmp_path):
    (path := tmp_path / "table.csv").write_bytes(SAVED["windows-1252"])
    with pytest.warns(DataWarning, match="Windows-1252"):
        read_sheet(path)


def test_a_workbook_is_searched_for_its_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "on the study"])
    sheet = book.create_sheet()
    for row in (["Songs"], [], list(MEANT), *zip(*MEANT.values(), strict=True)):
        sheet.append([None, *row])
    book.save(tmp_path / "table.xlsx")
    assert labels(tmp_path / "table.xlsx") == MEANT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:0\n", "Git LFS pointer"),
        (b"<!DOCTYPE html><html>", "web page"),
        (b"\xd0\xcf\x11\xe0 and more", "old or password-protected"),
        (b"PK\x03\x04 and no more", "truncated or damaged"),
        ("a,b\n1,Вили\n".encode("cp1251"), "neither UTF-8 nor Windows-1252"),
        (b"a,b\n1,2\n1,2,5\n", "line 3: 3 cells under 2 headings"),
        (b'a,b\n"1,2\n3,4\n', "line 2: a quotation mark"),
        (b"a,a\n1,2\n", "more than one column named a"),
        (b"a,b\n1,2\nsoon,2\n", "line 3: 'a' must be a number, not 'soon'"),
        (b"a\tb\n1,234\tx\n", "'1,234' may have a decimal mark or a thousands separator"),
        (b"a;b\n1.234;2,5\n", "'1.234' may have a decimal mark or a thousands separator"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, content, message):
    (path := tmp_path / "table.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_sheet(path).numbers("a")


def test_formulas_without_a_result_are_named(tmp_path):
    book = openpyxl.Workbook()
    for row in (["stimulus", "tempo", "meter"], [1, 90, 3], [2, "=2*B2", 4]):
        book.active.append(row)
    book.save(tmp_path / "table.xlsx")
    with pytest.warns(DataWarning, match="formulas in B3 of"):
        assert read_sheet(tmp_path / "table.xlsx").cells["tempo"].tolist() == ["90", ""]


def test_a_list_in_one_cell_does_not_turn_points_into_thousands(tmp_path):
    (path := tmp_path / "table.csv").write_text('onset,keys\n1.250,"1,2"\n')
    assert read_sheet(path).numbers("onset").tolist() == [1.25]


def test_labels_that_are_equal_only_as_numbers_stay_apart(tmp_path):
    (path := tmp_path / "table.csv").write_text("piece\n1.1\n1.10\n")
    assert read_sheet(path).labels("piece").tolist() == ["1.1", "1.10"]


def test_a_workbook_that_unpacks_too_large_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(guards, "MOST_TABLE_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "table.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 100_000)
    with pytest.raises(InputError, match="the limit is"):
        read_sheet(tmp_path / "table.xlsx")


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n1203.772,-0.5\n2,3.25\n",
        "%Exported today\n% rate: 250\na, b\nuV, uV\n1203.772, -0.5\n\n2, 3.25",
        "# a b\n  1203.772   -5e-1\n2 3.25\n",
        "a b\n1203,772 -0,5\n2 3,25\n",
        "a;b\r\n1 203,772;-0,5\r\n;\r\n2;3,25\r\n",
        'a,b\n"1203,772","-0,5"\n2,"3,25"\n',
        "a\tb\n1203,772\t-0,5\na\tb\n2\t3,25\n",
    ],
)
def test_samples_read_the_same_however_they_were_saved(tmp_path, text):
    (path := tmp_path / "samples.txt").write_bytes(text.encode())
    sheet = read_samples(path)
    np.testing.assert_array_equal([sheet.numbers("a"), sheet.numbers("b")], [[1203.772, 2], [-0.5, 3.25]])


@pytest.mark.parametrize("line", [2, 50, 250])
def test_a_row_with_a_cell_too_many_is_named(tmp_path, line):
    (path := tmp_path / "samples.txt").write_text("a,b\n" + "1,2\n" * (line - 2) + "1,5,2\n" + "1,2\n" * 9)
    with pytest.raises(InputError, match=f"line {line}: more than the 2 cells"):
        read_samples(path)


def test_a_last_column_may_be_left_off_where_it_is_empty(tmp_path):
    (path := tmp_path / "samples.txt").write_text("a,b,marker\n" + "1,2\n" * 200 + "1,2,7\n1,2\n")
    assert read_samples(path).cells["marker"].dropna().to_dict() == {202: 7}


def test_samples_need_no_headings(tmp_path):
    (path := tmp_path / "samples.txt").write_text("1 2\n3 4\n")
    assert read_samples(path).cells.to_dict("list") == {"column 1": [1, 3], "column 2": [2, 4]}


@pytest.mark.parametrize("expect", [(), ("subject", "trial")])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_rows_of_types_above_an_e_prime_export_are_skipped(tmp_path, expect, encoding):
    lines = [
        "C:\\study\\songs-7-1.edat2",
        "STRING,INTEGER,INTEGER,STRING,INTEGER",
        "EXPNAME,SUBJECT,TRIAL,VARIABLE,VARIABLE",
        "1,1,2,2,2",
        "ExperimentName,Subject,Trial,Song,Rating.RESP",
        "songs,7,1,waltz,4",
        "songs,7,2,march,NULL",
    ]
    (tmp_path / "a.txt").write_text("\n".join(lines).replace(",", "\t"), encoding)
    sheet = read_sheet(tmp_path / "a.txt", expect)
    assert sheet.cells["Song"].to_dict() == {6: "waltz", 7: "march"}
