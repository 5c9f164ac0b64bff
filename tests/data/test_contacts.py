import numpy as np
import pandas as pd
import pytest

import epijax as ej

MATRIX = np.array([[6.5, 3.0, 0.5], [1.5, 4.0, 0.75], [1.0, 3.0, 1.25]])
LABELS = ("0-17", "18-64", "65+")
SIZES = [2000, 4000, 1000]
FRAME = pd.DataFrame(MATRIX, LABELS, LABELS)
NUMBERED = pd.DataFrame(MATRIX, (0, 18, 65), (0, 18, 65))


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8", **options):
        (tmp_path / "contacts.csv").write_text(text, encoding=encoding)
        return ej.read_contacts(tmp_path / "contacts.csv", **options)

    return run


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        (FRAME.to_csv(), LABELS),
        (FRAME.to_csv(index=False), LABELS),
        (FRAME.to_csv(header=False), LABELS),
        (FRAME.to_csv(header=False, index=False, sep=" "), ("1", "2", "3")),
        (FRAME.to_csv(index_label=False, sep="\t"), LABELS),
        (FRAME.iloc[:, ::-1].to_csv(), LABELS),
        (FRAME.iloc[:, ::-1].set_axis(["X65.", "X18.64", "X0.17"], axis=1).to_csv(), LABELS),
        ("Contacts a day\n\n" + FRAME.to_csv(sep=";", decimal=",") + "\nSource: 2020\n", LABELS),
        (FRAME.to_csv().replace("0-17", "0"), ("0", "18-64", "65+")),
        (NUMBERED.to_csv(), ("0", "18", "65")),
        (NUMBERED.to_csv(index=False), ("0", "18", "65")),
        (NUMBERED.to_csv(index_label="age"), ("0", "18", "65")),
    ],
)
def test_layouts(read, text, labels):
    contacts = read(text, population=SIZES)
    np.testing.assert_array_equal(contacts, MATRIX)
    assert (contacts.labels, contacts.imbalance) == (labels, 0)


def test_a_workbook(tmp_path):
    FRAME.to_excel(tmp_path / "contacts.xlsx", sheet_name="home")
    contacts = ej.read_contacts(tmp_path / "contacts.xlsx", sheet="home")
    np.testing.assert_array_equal(contacts.to_frame(), FRAME)
    assert "not checked" in str(contacts)
    assert contacts.plot().get_ylabel() == "participant"


@pytest.mark.parametrize(
    "text",
    [
        "age,asked,Population\n65+,9,1000\n0-17,9,2000\n18-64,9,4000\nTotal,27,7000\n",
        "0-17;2.000\n18-64;4.000\n65+;1.000\n",
        'age,n\n0-17,"2,000"\n18-64,"4,000"\n65+,"1,000"\n',
        "2000\n4000\n1000\n",
    ],
)
def test_populations_from_a_file(read, tmp_path, text):
    (tmp_path / "people.csv").write_text(text)
    assert read(FRAME.to_csv(), population=tmp_path / "people.csv").population.tolist() == SIZES


def test_a_transposed_matrix_is_caught(read):
    with pytest.raises(ej.DataError, match="looks transposed"):
        read(FRAME.T.to_csv(), population=SIZES)
    with pytest.warns(ej.EpijaxWarning, match="looks transposed"):
        read(FRAME.T.to_csv(), population=SIZES, rows="participants")
    np.testing.assert_array_equal(read(FRAME.T.to_csv(), population=SIZES, rows="contacts"), MATRIX)


def test_a_matrix_that_is_not_reciprocal_can_be_made_so(read):
    sizes = {"65+": 1000, "0-17": 2500, "18-64": 4000}
    with pytest.warns(ej.EpijaxWarning, match="not reciprocal"):
        read(FRAME.to_csv(), population=sizes)
    contacts = read(FRAME.to_csv(), population=sizes, symmetrize=True)
    totals = contacts.population[:, None] * contacts.matrix
    np.testing.assert_allclose(totals, totals.T)
    assert totals[0, 1] == pytest.approx((2500 * 3 + 4000 * 1.5) / 2)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (FRAME[:2].to_csv(), {}, "2 rows of 3"),
        (FRAME[:2].to_csv(header=False, index=False), {}, "2 rows of 3"),
        (FRAME.to_csv().replace("0.75", ""), {}, "row 3: ''"),
        (FRAME.to_csv().replace("0.75", "-1"), {}, "row 3: '-1'"),
        (FRAME.to_csv().replace("65+", "70+", 1), {}, "same groups"),
        (FRAME.to_csv().replace("65+", "Total"), {}, "Remove the totals"),
        (FRAME.stack().to_csv(), {}, "square matrix"),
        (FRAME.to_csv(), {"population": [1, 2]}, "each of the 3"),
        (FRAME.to_csv(), {"symmetrize": True}, "Give `population`"),
    ],
)
def test_mistakes(read, text, options, message):
    with pytest.raises(ej.DataError, match=message):
        read(text, **options)
