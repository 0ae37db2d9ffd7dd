import pytest

from hanford_pickle.inputs.text import decode

TABLE = "name,x,y,head\n" + "a,1,2,3\n" * 50_000 + "Süd,4,5,6\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32-be", "cp1252"]
)
def test_an_accent_in_the_last_row_of_a_long_table_is_read(encoding):
    assert decode(TABLE.encode(encoding), "a.csv") == (TABLE, encoding == "cp1252")


@pytest.mark.parametrize("text", ["", "1", "BM1,Süd\n", "MZ-2,Süd\n", "ID3,2,3\n", "a,\x1b$B\n"])
def test_text_that_begins_like_another_format_is_still_text(text):
    assert decode(text.encode(), "a.csv") == (text, False)
