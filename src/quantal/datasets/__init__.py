"""Two public-domain tables, for examples and tests. Both were taken from statsmodels' copies."""

from quantal._typing import Labelled as _Labelled

__all__ = ["load_anes96", "load_randhie"]


def _read(name: str) -> _Labelled:
    from importlib.resources import files

    import pandas as pd

    with (files(__name__) / name).open("rb") as file:
        return pd.read_csv(file)


def load_randhie() -> _Labelled:
    """Visits to a doctor in the RAND Health Insurance Experiment: 20,190 person-years.

    Collected by the RAND Corporation. This extract derives from the one in Cameron and Trivedi,
    *Microeconometrics: Methods and Applications* (2005). Public domain.

    Returns
    -------
    pandas.DataFrame
        With these columns:

        ===================  ==========================================================
        mdvis                outpatient visits to a doctor
        lncoins              log(1 + the coinsurance rate, in percent)
        idp                  1 for a plan with an individual deductible
        lpi                  log of the yearly payment for taking part, at least 0
        fmde                 log of the spending cap over the coinsurance share; 0 with idp
        physlm               1 for a physical limitation
        disea                an index of chronic diseases
        hlthg, hlthf, hlthp  1 for good, fair or poor self-rated health; the base is excellent
        ===================  ==========================================================
    """
    return _read("randhie.csv")


def load_anes96() -> _Labelled:
    """Voters in the 1996 American National Election Study: 944 respondents.

    Collected by the American National Election Studies. Public domain.

    Returns
    -------
    pandas.DataFrame
        With these columns:

        ======================  =======================================================
        vote                    expected vote: 0 for Clinton, 1 for Dole
        PID                     party, from 0 (strong Democrat) to 6 (strong Republican)
        selfLR, ClinLR, DoleLR  where the respondent places self, Clinton and Dole, from
                                1 (extremely liberal) to 7 (extremely conservative)
        age                     in years
        educ                    from 1 (grades 1 to 8) to 7 (doctorate)
        income                  household band, from 1 (under $3,000) to 24 ($105,000 up)
        TVnews                  days a week of watching television news
        popul                   population of the place, in thousands
        logpopul                log(popul + 0.1)
        ======================  =======================================================
    """
    return _read("anes96.csv")
