import struct
import zipfile

import pandas as pd
import pytest
import xlsxwriter

from itecausal import ItecausalWarning, read_table
from itecausal.data.files.workbook import formulas


def write_xlsx(path, results):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row("B2", ["a", "change"])
        for row, result in enumerate(results, start=2):
            sheet.write(row, 1, row)
            sheet.write_formula(row, 2, f"=B{row + 1}-2", value=result)
    return path


def test_the_zero_that_stands_for_an_uncalculated_formula_is_missing(tmp_path):
    path = write_xlsx(tmp_path / "a.xlsx", [0, 0])
    with pytest.warns(ItecausalWarning, match="2, the first never calculated in cell C3. Recalc"):
        assert read_table(path)["change"].isna().all()
    assert read_table(path, columns=["a"])["a"].tolist() == [2, 3]


def test_a_calculated_zero_stays(tmp_path):
    assert read_table(write_xlsx(tmp_path / "a.xlsx", [0, 1]))["change"].tolist() == [0, 1]


def test_a_failed_formula_in_xlsx(tmp_path):
    with pytest.warns(ItecausalWarning, match="missing: 1, the first #REF! in cell C4"):
        assert (
            read_table(write_xlsx(tmp_path / "a.xlsx", [1, "#REF!", "#N/A"]))["change"].sum() == 1
        )


@pytest.mark.parametrize(
    ("cell", "fault"),
    [
        ('o:value-type="string" c:value-type="error"><x:p>#DIV/0!</x:p>', "#DIV/0!"),
        ('o:value-type="float" o:value="0"><x:p>Err:502</x:p>', "Err:502"),
        (">", "never calculated"),
    ],
)
def test_opendocument(tmp_path, cell, fault):
    number = '<table:table-cell o:value-type="float" o:value="1.5"/>'
    names = [f'<table:table-cell o:value-type="string" o:string-value="{n}"/>' for n in "ab"]
    failed = f'<table:table-cell table:formula="of:=1/0" {cell}</table:table-cell>'
    rows = [(1, "".join(names)), (2, number * 2), (1, number + failed)]
    body = "".join(
        f'<table:table-row table:number-rows-repeated="{count}">{row}</table:table-row>'
        for count, row in rows
    )
    body = body.replace(" o:", " office:").replace("x:p", "text:p")
    spaces = "".join(f' xmlns:{name}="urn:{name}"' for name in ("office", "table", "text", "c"))
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content{spaces}><table:table table:name="S">{body}</table:table>'
            "</office:document-content>",
        )
    with pytest.warns(ItecausalWarning, match=f"the first {fault} in cell B4"):
        table = read_table(tmp_path / "a.ods")
    pd.testing.assert_series_equal(table["b"], pd.Series([1.5, 1.5, None], name="b"))


def test_xls_records():
    def record(kind, body):
        return struct.pack("<HH", kind, len(body)) + body

    def formula(row, result):
        return record(6, struct.pack("<3H8sHIH", row, 1, 15, result, 0, 0, 3) + b"\x1e\1\0")

    sheet = record(0x809, struct.pack("<HH12x", 0x600, 0x10))
    error = record(0x205, struct.pack("<3HBB", 4, 2, 15, 23, 1))
    failed, blank = formula(1, b"\2\0\7\0\0\0\xff\xff"), formula(2, b"\3\0\0\0\0\0\xff\xff")
    calculated = formula(3, struct.pack("<d", 2.5))
    data = sheet + calculated + blank + sheet + failed + error
    assert formulas.xls_faults(data) == [{}, {(1, 1): "#DIV/0!", (4, 2): "#REF!"}]
    assert formulas.xls_faults(sheet + blank) == [{(2, 1): "never calculated"}]


def test_xlsb(tmp_path):
    def record(kind, body=b""):
        return (
            bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7])
            + bytes([len(body)])
            + body
        )

    def text(word):
        return struct.pack("<I", len(word)) + word.encode("utf-16-le")

    def row(number, *cells):
        start = record(0, struct.pack("<I13x", number))
        return start + b"".join(
            record(kind, struct.pack("<II", column, 0) + body)
            for column, (kind, body) in enumerate(cells)
        )

    number = (5, struct.pack("<d", 1.5))
    rows = row(0, (6, text("a")), (6, text("b"))) + row(1, number, number)
    rows += row(2, number, (11, b"\7" + bytes(10)))
    size = record(148, struct.pack("<4I", 0, 2, 0, 1))
    sheets = record(156, struct.pack("<II", 0, 1) + text("rId1") + text("Trial"))
    link = '<Relationship Id="rId1" Target="worksheets/sheet1.bin" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/worksheet"/>'
    with zipfile.ZipFile(tmp_path / "a.xlsb", "w") as archive:
        archive.writestr("xl/workbook.bin", sheets + record(144) + record(132))
        archive.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{link}</Relationships>")
        archive.writestr("xl/worksheets/sheet1.bin", size + record(145) + rows + record(146))
    with pytest.warns(ItecausalWarning, match="the first #DIV/0! in cell B3"):
        assert read_table(tmp_path / "a.xlsb")["b"].count() == 1
