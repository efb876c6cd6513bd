import pytest

from ihc_dagster.errors import InputError
from ihc_dagster.tables import open_table, read_text
from tests.tables.reading import read, rows_of_delivery, save

WESTERN = "name,city\nJosé,Köln\nO’Neil,São Paulo\nŒuvre,5 €\n"
PLACES = {
    "cp1251": "Москва Петербург Новосибирск Екатеринбург Казань Челябинск Самара Ростов Красноярск Воронеж",
    "cp1250": "Łódź Kraków Gdańsk Wrocław Poznań Białystok Częstochowa Toruń Rzeszów Dvořák Plzeň",
    "cp1253": "Αθήνα Θεσσαλονίκη Πάτρα Ηράκλειο Λάρισα Βόλος Ιωάννινα Τρίκαλα Χαλκίδα Σέρρες Καλαμάτα",
    "cp1254": "İstanbul Eskişehir Diyarbakır Şanlıurfa Muğla Aydın Balıkesir Elazığ",
    "cp932": "東京都 大阪府 さいたま市 いわき市 つくば市 北海道 神奈川県 ひたちなか市 名古屋市 うるま市",
    "gbk": "北京市 上海市 天津市 重庆市 广州市 深圳市 成都市 南京市 武汉市 西安市 大连市 中山市",
    "cp949": "서울특별시 부산광역시 대구광역시 인천광역시 광주광역시 대전광역시 울산광역시 경기도 강원도",
    "mac_roman": "Köln München Zürich Genève Málaga",
    "cp850": "Köln München Zürich Genève Málaga",
}


def table(content):
    return [line.split(",") for line in content.splitlines()]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_a_byte_order_mark_settles_the_encoding(tmp_path, encoding):
    assert read(save(tmp_path, ("\ufeff" + WESTERN).encode(encoding))) == table(WESTERN)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf16_is_recognised_without_its_mark(tmp_path, encoding):
    assert read(save(tmp_path, WESTERN.encode(encoding))) == table(WESTERN)


def test_the_windows_code_page_is_recognised_and_noted(tmp_path):
    source = open_table(save(tmp_path, WESTERN.encode("cp1252")))
    assert rows_of_delivery(source) == table(WESTERN)
    assert "cp1252, which gives 'José' in line 2" in source.notes[0]


@pytest.mark.parametrize("encoding", ["cp1251", "cp1253"])
def test_enough_text_gives_away_another_code_page(tmp_path, encoding):
    content = "place\n" + PLACES[encoding].replace(" ", "\n")
    assert read(save(tmp_path, content.encode(encoding))) == table(content)


def test_one_accent_far_down_decides_the_encoding(tmp_path):
    content = "a,b\n" + ("x" * 1000 + ",y\n") * 5000 + "é,z\n"
    assert read(save(tmp_path, content.encode("cp1252")))[-1] == ["é", "z"]


@pytest.mark.parametrize("encoding", PLACES)
@pytest.mark.parametrize("count", [2, 20])
def test_another_code_page_is_read_right_or_asked_for(tmp_path, encoding, count):
    content = "id,place\n" + "".join(f"1,{place}\n" for place in PLACES[encoding].split()[:count])
    path = save(tmp_path, content.encode(encoding))
    assert read(path, encoding=encoding) == table(content)
    try:
        assert read(path) == table(content)
    except InputError as error:
        assert "line 2" in str(error) and "--encoding" in str(error)


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        ("a\nJosé\n".encode() + "Köln\n".encode("cp1252"), None, "line 3.*mixes encodings"),
        ("a\nb\nKöln\n".encode("cp1252"), "utf-8", "line 3: the text is not valid utf-8"),
        ("a\nb\nc".encode("utf-16")[:-1], None, "line 3: the text is not valid utf-16"),
        ("a\nОмск\n".encode("cp1251"), None, "'Омск' in cp1251"),
        (b"a\n", "klingon", "no such encoding"),
        (b"a\n", "base64", "no such encoding"),
    ],
)
def test_text_that_cannot_be_decoded_is_refused(tmp_path, content, encoding, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path, content), encoding=encoding)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_small_text_files_are_decoded_too(tmp_path, encoding):
    assert read_text(save(tmp_path, "année -> été\r\nb\r".encode(encoding))) == "année -> été\nb\n"


def test_a_small_text_file_may_be_empty_but_not_missing_huge_or_unclear(tmp_path):
    assert read_text(save(tmp_path, "")) == ""
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "rules.txt")
    with pytest.raises(InputError, match="larger than 4 MiB"):
        read_text(save(tmp_path, "a\n" * 3_000_000))
    with pytest.raises(InputError, match=r"line 1.*Save it as UTF-8"):
        read_text(save(tmp_path, "Омск".encode("cp1251")))
