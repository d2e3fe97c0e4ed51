"""Text files: encodings, delimiters, layout and damage."""

import gzip

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glmmnet import FitWarning, InputError, read_table
from glmmnet.tables import limits
from glmmnet.tables.files import delimited
from glmmnet.tables.options import ReadOptions
from glmmnet.tables.reading import read_chunks, read_rows

EXPECTED = pd.DataFrame({"town": ["Gent", "Mol"], "age": [30, 41], "expo": [0.5, 1.0]})


@pytest.fixture
def file(tmp_path):
    def file(content, name="t.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return file


@pytest.mark.parametrize(
    "text",
    [
        "town,age,expo\nGent,30,0.5\nMol,41,1",
        "town,age,expo\rGent,30,0.5\r\nMol,41,1\n\x1a",
        "sep=;\ntown;age;expo\nGent;30;0,5\nMol;41;1\n",
        "town,age,expo\n----,---,----\nGent,30,0.5\nMol,41,1\n",
        "town|age|expo\nGent|30|0.5\nMol|41|1\n",
        "town,age,expo\nGent,30,0.5,\nMol,41,1,\n",
        "town,age,expo,\nGent,30,0.5\nMol,41,1\n",
        "town,age,expo,,\nGent,30,0.5\nMol,41,1,,\n",
        ",,,,\n,town,,age,expo\n,Gent,,30,0.5\n,,,,\n   \n\n,Mol,,41,1\n,\n",
        "Motor book, 2024\nExported:,2024-01-31\n\ntown,age,expo\nGent,30,0.5\nMol,41,1\n",
        "Motor book, final;;\ntown;age;expo\nGent;30;0,5\nMol;41;1\n",
        ' town , "age",expo \n "Gent" , 30, "0.5"\nMol\u00a0,41 ,1\n',
        '"town","age","expo"\n="Gent","30","0.5"\n"=""Mol""","41","1"\n',
    ],
)
def test_layouts(file, text):
    pd.testing.assert_frame_equal(read_table(file(text)), EXPECTED)


def test_row_names_without_a_header_are_kept(file):
    table = read_table(file('"","a","b"\n"r1","x","y"\n"r2","z","w"\n'))
    assert table.to_dict("list") == {"unnamed_1": ["r1", "r2"], "a": ["x", "z"], "b": ["y", "w"]}


def test_another_delimiter_inside_quoted_lines_is_text(file):
    table = read_table(file('x,y,z\na,b;c,"d\ne;f"\n'))
    assert table.to_dict("list") == {"x": ["a"], "y": ["b;c"], "z": ["d\ne;f"]}


def test_one_column(file):
    assert read_table(file("x\n1\n2\n"))["x"].tolist() == [1, 2]
    assert read_table(file("x\n1,5\n2,5\n"), delimiter=";")["x"].tolist() == [1.5, 2.5]
    with pytest.raises(InputError, match="ragged"):
        read_table(file("x\n1,5\n2,5\n"))


def test_the_header_row_can_be_given(file):
    path = file("made,by,hand\ntown,age,expo\nGent,30,0.5\nMol,41,1\n")
    pd.testing.assert_frame_equal(read_table(path, header_row=2), EXPECTED)


def test_rows_are_numbered_as_in_a_spreadsheet(file):
    path = file('Title\n\na,b\n1,"two\nlines"\n\n3,x\n')
    assert read_rows(path, ReadOptions(), {}).index.tolist() == [4, 6]


@pytest.mark.parametrize(
    ("encoding", "towns"),
    [
        ("cp1252", ["Liège", "Köln", "Besançon", "A Coruña", "Tromsø", "São Paulo", "L’Haÿ"]),
        ("cp1250", ["Łódź", "Kraków", "Białystok", "Wrocław", "Poznań", "Gdańsk", "Elbląg", "Częstochowa"]),
        ("cp1252", ["Forlì", "Cefalù", "Salò", "Arsiè", "Né"]),
        ("cp1250", ["Plzeň", "České Budějovice", "Třebíč"]),
        ("cp1254", ["Muğla", "Şişli", "İzmir", "Aydın", "Çorum"]),
        ("cp1251", ["Москва", "Казань", "Новосибирск", "Екатеринбург", "Самара", "Ростов"]),
    ],
)
def test_code_pages_are_guessed_aloud(file, encoding, towns):
    path = file(("town,n\n" + "".join(f"{town},1\n" for town in towns)).encode(encoding))
    with pytest.warns(FitWarning, match=f"read as {encoding}.*encoding="):
        assert read_table(path)["town"].tolist() == towns
    assert read_table(path, encoding=encoding)["town"].tolist() == towns


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n\n,\n", "no rows"),
        ("a,b, a\n1,2,3\n", "duplicate header: 'a'"),
        ("1.5,2.5\n3.5,4.5\n", "no header"),
        ("a,b,c\n1,2,3\n4,5,6,7\n8,9,1\n", "Row 3 .* ragged: it has 4 cells"),
        ("a,b\n1,2,\n3,4,5\n6,7,\n", "Row . .* ragged"),
        ("a,b,c\n1,2,3\n4,5", "Row 3 .* ragged.*truncated"),
        ('a,b\n1,x\n2,"y\n3,z\n', "Row 3 .* never closed"),
        ('a,b,c,d\n1,2,3,"x\n4,5,6,y\n7,8,9,"z\n', "whole rows inside a quoted cell: row 2"),
        ("a,b\nx,y\na,b\nz,w\n", "Row 3 .* repeats the header"),
        ("a,b\nx,1\ny,2\nTotal,3\n", "Row 4 .* totals"),
        (gzip.compress(b"a,b\n" + b"1,2\n" * 999, mtime=0)[:-12], "truncated"),
        ("a,b\nLiège,1\nKöln,2\n".encode() + "Besançon,3\n".encode("cp1252"), "Line 4 .* mixes encodings"),
        ("a,b\n1,2\n".encode("utf-16")[:-1], "cut short"),
        (b"a,b\n1,2\n\0\0\0", "not text"),
        ("<html><table><tr><td>a</td></tr></table></html>", "HTML"),
        ("a,b\n1," + "x" * 100_001 + "\n", "Row 2 .* longer than the limit"),
        ("a,b\n1, " + '"x' * 100_001 + "\n", "Row 2 .* longer than the limit"),
        (",".join(f"c{i}" for i in range(10_001)) + "\n", "10,001 columns"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_faults_are_named(file, content, message):
    with pytest.raises(InputError, match=message):
        read_table(file(content))


def test_a_missing_file_names_its_neighbour(file):
    with pytest.raises(InputError, match=r"no file.*Did you mean 'policies.csv'"):
        read_table(file("a\n1\n", "policies.csv").with_name("policy.csv"))


def test_a_file_that_unpacks_too_far_is_refused(file, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacks to over 200 times"):
        read_table(file(gzip.compress(b"a,b\n" + b"1,2\n" * 2**20)))


def test_a_late_chunk_decides_how_an_early_one_is_read(file, monkeypatch):
    monkeypatch.setattr(delimited, "CHUNK_LENGTH", 50)
    path = file("cost;day;code\n" + "1.234;03/04/2024;7\n" * 20 + "0,5;31/12/2024;007\n")
    chunks = list(read_chunks(path, ReadOptions(), {}))
    assert len(chunks) > 3
    assert chunks[0].iloc[0].tolist() == [1234.0, pd.Timestamp("2024-04-03"), "7"]
    pd.testing.assert_frame_equal(pd.concat(chunks), read_rows(path, ReadOptions(), {}))


@given(
    rows=st.lists(st.tuples(*3 * [st.text('ab,;\t"\n é', max_size=6).map("<{}>".format)]), min_size=1, max_size=12),
    delimiter=st.sampled_from(",;\t"),
    length=st.integers(1, 80),
)
def test_what_pandas_writes_comes_back_wherever_the_chunks_end(tmp_path_factory, rows, delimiter, length):
    path, table = tmp_path_factory.getbasetemp() / "cut.csv", pd.DataFrame(rows, columns=["x", "y", "z"])
    table.to_csv(path, sep=delimiter, index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "CHUNK_LENGTH", length)
        pd.testing.assert_frame_equal(read_table(path), table)
