import pytest

from peer.resources.record import ResourceError
from tests.resources.reading import ids, read

NAMES = {
    "cp1252": "Liège Besançon Zürich Málaga São Gießen Århus Nîmes “Köln” 5€ 20°C d\u2019été",
    "cp1250": "Łódź Kraków Wrocław Gdańsk Poznań Białystok Częstochowa Toruń główny pamięć",
    "cp1251": "Москва Новосибирск Казань основной резервный хранилище",
    "cp1253": "Αθήνα Θεσσαλονίκη Πάτρα κύριος διακομιστής αποθήκευση",
    "cp850": "Liège Besançon Orléans Zürich Málaga Malmö Düsseldorf Köln Genève Nîmes Gießen",
    "cp932": "東京 大阪 名古屋 本番サーバー 予備のサーバー データベース",
    "gb18030": "北京 上海 深圳 主服务器 备用服务器 数据库 存储节点",
}


def table(names):
    return "id,cores\n" + "".join(f"{name},8\n" for name in names)


@pytest.mark.parametrize("encoding", NAMES)
def test_a_code_page_is_detected_however_much_ascii_comes_first(encoding):
    names = [f"node{n}" for n in range(300)] + NAMES[encoding].split()
    records, report = read(table(names).encode(encoding))
    assert ([record.id for record in records], report.encoding) == (names, encoding)
    (warning,) = report.warnings
    assert f"line 302 is not UTF-8, and was read as {encoding}: '{names[300]}'" in warning


@pytest.mark.parametrize("name", ["é", "Liège", "Ærø", "£5", "naïveÉté"])
def test_thin_evidence_means_windows_1252(name):
    assert ids(table([name]).encode("cp1252")) == [name]


def test_a_stray_byte_does_not_spoil_utf8():
    assert ids(table(["Łódź", "東京"]).encode() + b"Li\xe8ge,8") == ["Łódź", "東京", "Liège"]


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf16_needs_neither_a_mark_nor_a_latin_start(encoding):
    assert ids("名前,id\n東京,node-one\n".encode(encoding)) == ["node-one"]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (b"\xef\xbb\xbfid,a\nb\xe9,c", {}, "line 2, column 2: byte 0xe9"),
        (b"\xef\xbb\xbfid,a\nb,c", {"encoding": "cp1252"}, "byte-order mark says utf-8"),
        (b"id,a\nb\x81,c", {}, "line 2, column 2: byte 0x81 .*encoding="),
        (b"name,site\nweb,nancy\0\n", {}, "line 2: this is not text"),
    ],
)
def test_bytes_that_fit_no_reading_are_refused(data, options, message):
    with pytest.raises(ResourceError, match=message):
        read(data, **options)
