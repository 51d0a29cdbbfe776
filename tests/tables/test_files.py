"""The same tables, saved as people save them."""

import gzip

import networkx as nx
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import broadstreet as bs

CLEAN = "i,j,time,weight\nZoë,007,2024-03-01,1.5\n007,B 2,2024-03-14,2\nB 2,Zoë,2024-03-02,0.25\n"
EXPECTED = [
    ["Zoë", "007", pd.Timestamp("2024-03-01"), 1.5],
    ["007", "B 2", pd.Timestamp("2024-03-14"), 2.0],
    ["B 2", "Zoë", pd.Timestamp("2024-03-02"), 0.25],
]


@pytest.fixture
def read(tmp_path):
    def read(content, reader=bs.read_contacts, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return reader(path, **options)

    return read


def respelt(form):
    text = CLEAN
    for day in ("2024-03-01", "2024-03-14", "2024-03-02"):
        text = text.replace(day, pd.Timestamp(day).strftime(form))
    return text


RESAVED = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(CLEAN.encode()),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " , "),
    "title": "Ward 7, March,,\n\n" + CLEAN,
    "comments": '# exported "today", by hand\n' + CLEAN + "% the end\n",
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "other names": CLEAN.replace("i,j,time,weight", "From,TO,Contact Date,Weight"),
    "commented header": "#" + CLEAN,
    "two files joined": CLEAN.replace("\nB 2,Z", "\ni,j,time,weight\nB 2,Z"),
    **{form: respelt(form) for form in ("%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y", "%Y%m%d")},
    **{
        form: respelt(form) for form in ('"%B %d, %Y"', "%Y/%m/%d", "%Y-%m-%dT00:00:00", "%d-%b-%y")
    },
}


@pytest.mark.parametrize("name", RESAVED)
def test_a_resaved_file_reads_the_same(read, name):
    assert read(RESAVED[name]).values.tolist() == EXPECTED


def test_workbooks_parquet_and_graph_files(tmp_path):
    frame = pd.DataFrame(EXPECTED, columns=["i", "j", "time", "weight"])
    frame.to_parquet(tmp_path / "a.parquet")
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"note": ["hello"]}).to_excel(book, sheet_name="About")
        frame.to_excel(book, sheet_name="Contacts", startrow=2, startcol=1, index=False)
    assert bs.read_contacts(tmp_path / "a.parquet").values.tolist() == EXPECTED
    from_book = bs.read_contacts(tmp_path / "a.xlsx", sheet="Contacts")
    assert (from_book.values.tolist(), list(from_book.index)) == (EXPECTED, [4, 5, 6])
    for write in (nx.write_graphml, nx.write_gexf):
        write(nx.DiGraph([("a", "b", {"weight": 2.0})]), tmp_path / "graph")
        assert bs.read_contacts(tmp_path / "graph").values.tolist() == [["a", "b", 2.0, True]]


def test_excels_numbers_and_mixed_zones_are_dates(read):
    assert read("i,j,date\na,b,45352\n")["time"].iloc[0] == pd.Timestamp("2024-03-01")
    times = read("i,j,time\na,b,2024-03-31T00:30+00:00\na,b,2024-03-31T02:30+01:00\n")["time"]
    assert times.diff().iloc[1] == pd.Timedelta(hours=1)


def test_day_and_month_are_never_guessed(read):
    with pytest.raises(bs.InputError, match=r"row 2: '01/02/2024' could have .* --day-first"):
        read("i,j,time\na,b,01/02/2024\n")
    assert read("i,j,time\na,b,01/02/2024\n", day_first=True)["time"].iloc[0].month == 2
    assert read("i,j,time\na,b,01/02/2024\n", day_first=False)["time"].iloc[0].month == 1


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("1247652139\t5\t6\tMED\tADM\n", {}, {"i": 5, "j": 6, "time": 1247652139}),
        ("% sym\n% 1 2 2\n5 6 2 40\n", {}, {"i": 5, "j": 6, "time": 40, "weight": 2}),
        ("# A graph\n# FromNodeId\tToNodeId\n5\t6\n", {}, {"i": 5, "j": 6}),
        (
            "".join(f"{k % 7} {k % 9 + 7} {k}\n" for k in range(200)),
            {},
            {"i": 0, "j": 7, "time": 0},
        ),
        ("g,h\nh,i\ni,j\n", {}, {"i": "g", "j": "h"}),
        ("#1,#2\n#2,#3\n", {}, {"i": "#1", "j": "#2"}),
        ("id,from,to,ward,day\n1,5,6,A,3\n", {}, {"i": 5, "j": 6, "time": 3}),
        ("3 5 6\n", {"columns": "time,i,j"}, {"i": 5, "j": 6, "time": 3}),
        ("x,y,z\n5,6,3\n", {"columns": ["i", "j", "time"]}, {"i": 5, "j": 6, "time": 3}),
        ("i,who,whom\n1,5,6\n", {"columns": "i=who,j=whom"}, {"i": 5, "j": 6}),
        (
            "i,j,t,lambda\n5,6,1,0.5\n",
            {},
            {"i": 5, "j": 6, "time": 1, "probability": 0.5, "directed": True},
        ),
    ],
)
def test_columns_are_worked_out_or_named(read, text, options, expected):
    assert read(text, **options).iloc[0].to_dict() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("1 2 3\n2 3 1\n", "ambiguous.*--columns"),
        ("nurse,visitor\nAnn,Bo\n", "ambiguous.*--columns"),
        ("who,whom,time\na,b,1\n", "column is missing.*'who'"),
        ("i,j,j\na,b,c\n", "two columns are called 'j'"),
        ("i,j\na,b\n\nNA,c\n", "row 4: the id in the column 'i' is empty"),
        ("i,j\na,b\n1.23457E+11,c\n", "row 3: .* rounded"),
        ("i,j\na,b\nSmith, J,c\nd,e\n", "row 3: this row has more cells"),
        ("i,j\n" + "a,b\n" * 300 + "a,b,c,d,e,f\n", "row 302: this row has more cells"),
        ('i,j\na,b\n"c,d\n', "row 3: a quotation mark"),
        ("i,j,probability\na,b,1.2\n", "row 2: '1.2' in the column 'probability' is not a prob"),
        ("i,j,weight\na,b,-1\n", "row 2: .* not a weight"),
        ('i,j,weight\na,b,"1,234"\n', "row 2: .* not a number"),
        ("i,j,time\na,b,1\na,b,\n", "row 3: the column 'time' is empty"),
        ("i,j,time\na,b,1\na,b,2\na,b,soon\n", "row 4: 'soon'"),
        ("i,j,time\na,b,2024-02-30\n", "row 2: '2024-02-30' .* not a date"),
        ("i,j,time\na,b,2024/13/02\n", "row 2: .* not a date"),
        ("i,j,time\na,b,3 March\n", "row 2: .* not a date"),
        ("i,j,time\na,b,13/01/2024\na,b,01/13/2024\n", "rows 2 and 3: .* one way"),
        ("i,j,time,until\na,b,3,2\n", "row 2: .* before the row's time"),
        ("i,j\nZoë,José\nRenée,".encode() + b"\xe9\n", "row 3: the file is UTF-8, but"),
        (b"\x1f\x8b broken", "cannot be read as gzip"),
        (b"PK\x03\x04 broken", "cannot be read as a workbook"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_file_names_the_row_and_the_cause(read, text, message):
    with pytest.raises(bs.InputError, match=f"^table.csv.*{message}"):
        read(text)


def test_self_contacts_are_dropped_with_a_count(read):
    contacts = read("i,j\n7,7.0\n7,007\nx,x\n")
    assert contacts.values.tolist() == [["7", "007"]]
    assert "dropped 2 self-contacts" in contacts.attrs["broadstreet"]["notes"][0]


def test_a_row_that_may_be_a_comment_is_pointed_out(read):
    with pytest.warns(bs.InferenceWarning, match="row 3: a full row that begins with #"):
        assert len(read("i,j\na,b\n#a,c\n")) == 2


def test_dates_in_an_unused_column_are_pointed_out(read):
    with pytest.warns(bs.InferenceWarning, match="--columns 'time=seen'"):
        read("i,j,seen\na,b,2024-01-01\n")


PIECES = [
    "i",
    "j",
    "time",
    "id",
    "state",
    "onset",
    "a",
    "I",
    "1",
    "2.5",
    "2024-01-01",
    "1/2/24",
    "NA",
]


@given(
    st.lists(
        st.lists(st.sampled_from([*PIECES, "", '"', "#", " ", "é", ";"]), max_size=4), max_size=5
    )
)
@settings(max_examples=settings().max_examples // 2)
def test_any_text_gives_a_table_or_an_input_error(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    for header in ("", "i,j,time\n", "id,state,time\n", "id,onset\n", "id,ward,from,to\n"):
        path.write_text(header + "\n".join(map(",".join, rows)), encoding="utf-8")
        for reader in (bs.read_contacts, bs.read_observations):
            try:
                outcome = not reader(path).iloc[:, :3].isna().any(axis=None)
            except bs.InputError as error:
                outcome = str(error).startswith("any.csv")
            assert outcome
