import pandas as pd
import pytest

from itecausal import read_table
from itecausal.errors import FileError


def patients(first, count=30):
    rows = (
        f"{first(n)},{['drug', 'placebo'][n % 2]},{40 + n % 9},{n % 7}.5\n" for n in range(count)
    )
    return "key,arm,age,y\n" + "".join(rows)


FIRST_COLUMNS = {
    "numbers": lambda n: n + 1,
    "codes": lambda n: f"P-{n:03}",
    "categories": lambda n: ["north", "south"][n % 2],
}


@pytest.mark.parametrize("first", FIRST_COLUMNS)
@pytest.mark.parametrize(
    "ending",
    [
        "Mean,,58.3,3\nSD,,14.3,1\n",
        "N,,30,30\nMin,,40,0\nMax,,48,6\n",
        "Median,,44,3\n",
        "Mean (SD),,58.3 (14.3),3 (1)\n",
        "Std. Deviation,,1,1\n",
        ",Mean,58.3,3\n,SD,14.3,1\n",
        "Mean,,58.3,3\nSkewness,,0.1,0.2\nExported in May,,,\n",
        "Mean drug,,58.3,3\nMean placebo,,57,2\n",
        "Mean,drug,58.3,3\nMean,placebo,57,2\n",
        "Total (n=30),,,90\n",
        "Mittelwert,,58.3,3\n",
        "SD,,14.3,1\n",
    ],
)
def test_closing_summaries_are_refused(read, first, ending):
    with pytest.raises(FileError, match=r"line 32\b.* like (a summary|summaries)"):
        read(patients(FIRST_COLUMNS[first]) + ending)


@pytest.mark.parametrize(
    ("labels", "last"),
    [
        (["PR", "SD", "PD"], "SD,,50,1"),
        (["Y", "N"], "N,,50,1"),
        (["partial", "total"], "total,drug,50,"),
        (["DK", "NO"], "SE,drug,50,"),
        (["Hip revision", "Partial knee"], "Total knee,drug,50,"),
        ([a + b for a in "ABCDEF" for b in "GHIJK"], "SD,,50,1"),
        ([f"Ann{letter}" for letter in "abcdefghijklmnopqrstuvwxyz1234"], "Max,drug,50,1"),
    ],
)
def test_a_patient_with_such_a_label_stays(read, labels, last):
    assert len(read(patients(lambda n: labels[n % len(labels)]) + last)) == 31


def test_a_summary_between_the_arms(read):
    rows = [f"P{n},drug,{n}" for n in range(40)]
    with pytest.raises(FileError, match=r"'id' is 'Mean' in row 11 \(line 12\)"):
        read("\n".join(["id,arm,y", *rows[:10], "Mean,,4.5", *rows[10:]]))


def test_long_files_and_workbooks(read, tmp_path):
    with pytest.raises(FileError, match="line 60002 on"):
        read(patients(FIRST_COLUMNS["codes"], 60_000) + "Mean,,58,3\nSD,,14,1\n")
    table = pd.DataFrame({"id": [1, 2, 3, None, "Mean", "SD"], "y": [1, 2, 3, None, 2, 1]})
    table.to_excel(tmp_path / "a.xlsx", index=False)
    with pytest.raises(FileError, match="sheet row 6 on"):
        read_table(tmp_path / "a.xlsx")
