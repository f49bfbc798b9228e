import pytest

import quantal as qt
from tests.cases import KINDS
from tests.models.test_published import BILLIONAIRES


def test_three_models_of_billionaires(real_data):
    data = real_data("billionaires_2008.csv")
    fits = [
        qt.Poisson.from_formula(f"numbil0 ~ {t}", data).fit(cov_type="HC0") for t in BILLIONAIRES
    ]
    statistics = {"N": lambda res: res.nobs, "LL": lambda res: res.llf}
    table = qt.summary_col(fits, "%.3f", list("ABC"), True, statistics, ["roflaw", "lnpop"], True)
    assert table.tables[0].data == [
        ["", "A", "B", "C"],
        ["roflaw", "", "", "0.203"],
        ["", "", "", "(0.372)"],
        ["lnpop", "1.171***", "0.806***", "0.929***"],
        ["", "(0.097)", "(0.213)", "(0.195)"],
        ["Pseudo R-squared", "0.857", "0.901", "0.902"],
        ["N", "197", "131", "131"],
        ["LL", "-438.540", "-259.731", "-256.024"],
    ]


def test_every_kind_of_model_in_one_table():
    fits = [kind.simulate().fit() for kind in KINDS]
    rows = {row[0]: row[1:] for row in qt.summary_col(fits, stars=True).tables[0]}
    assert rows["Observations"] == ["400"] * len(fits)
    assert rows["x1"][0].rstrip("*") == f"{fits[0].params[1]:.4f}"
    assert sum(map(bool, rows["R-squared"])) == 1


def test_names_are_escaped_in_each_format(anes):
    name = "<b>50%_a|b&c"
    res = qt.Logit.from_formula(f"vote ~ `{name}`", anes.rename(columns={"age": name})).fit()
    for report in (
        qt.summary_col([res], model_names=[name]),
        res.summary(),
        res.get_margeff().summary(),
    ):
        assert name in report.as_text()
        assert "&lt;b&gt;50%_a|b&amp;c" in report.as_html()
        assert r"\textless{}b\textgreater{}50\%\_a\textbar{}b\&c" in report.as_latex()
        assert r"&lt;b&gt;50%\_a\|b&amp;c" in report.as_markdown()
        assert "<b>" not in report.as_html() + report.as_markdown() + report.as_latex()


def test_bad_arguments():
    res = KINDS[0].simulate().fit()
    with pytest.raises(ValueError, match="'z', which is in no fit"):
        qt.summary_col(res, regressor_order=["z"])
    with pytest.raises(ValueError, match="2 names for 1 fits"):
        qt.summary_col(res, model_names=["a", "b"])
