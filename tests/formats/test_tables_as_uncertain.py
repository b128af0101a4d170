"""A table must not leave a placeholder in the model, or a summary among the scenarios, unsaid."""

import pytest

import pyomo_simopt as so
from tests.formats.test_pyomo_reader import plant


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "t.csv").write_text(text)
        return so.read_scenarios(tmp_path / "t.csv")

    return read


def test_rows_of_statistics_and_a_footnote_are_left_out(read):
    with pytest.warns(so.SimOptWarning, match="row 4, 5: ignored"):
        table = read("case,rate\nlow,1\nhigh,3\nAverage,2\nStd dev,1.4\nSource: sales,\n")
    assert table["rate"].tolist() == [1, 3]


def test_a_last_row_called_average_may_be_a_scenario(read):
    with pytest.warns(so.SimOptWarning, match="row 4: read as a scenario"):
        assert len(read("case,rate\nlow,1\nhigh,3\naverage,2\n")) == 3


def test_a_params_column_of_text_is_refused(read):
    with pytest.raises(so.ModelError, match="'certain' names a Param"):
        so.from_pyomo(plant(1), ["make"], read("rate,certain\n1,unknown\n2,unknown\n"))


def test_a_missing_element_is_pointed_out(read):
    with pytest.warns(so.SimOptWarning, match=r"no column for xi\[b c\]"):
        so.from_pyomo(plant(1), ["make"], read("xi[a]\n1\n2\n"))
