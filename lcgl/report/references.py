"""The works that a report may cite, by the words that cite them."""

REFERENCES = {
    "Barnard and Rubin 1999": (
        "Barnard J, Rubin DB (1999). Small-sample degrees of freedom with multiple imputation. "
        "Biometrika 86, 948-955."
    ),
    "Fay, Proschan and Brittain 2015": (
        "Fay MP, Proschan MA, Brittain E (2015). Combining one-sample confidence procedures for "
        "inference in the two-sample case. Biometrics 71, 146-156."
    ),
    "Hainmueller 2012": (
        "Hainmueller J (2012). Entropy balancing for causal effects: a multivariate reweighting "
        "method to produce balanced samples in observational studies. Political Analysis 20, 25-46."
    ),
    "Lu and Ashmead 2018": (
        "Lu B, Ashmead R (2018). Propensity score matching analysis for causal effects with MNAR "
        "covariates. Statistica Sinica."
    ),
    "Mitra 2008": (
        "Mitra R (2008). Bayesian methods to impute missing covariates for causal inference and "
        "model selection. PhD thesis, Duke University."
    ),
    "Mitra and Reiter 2011": (
        "Mitra R, Reiter JP (2011). Estimating propensity scores with missing covariate data using "
        "general location mixture models. Statistics in Medicine 30, 627-641."
    ),
    "Rosenbaum 1987": (
        "Rosenbaum PR (1987). Sensitivity analysis for certain permutation inferences in matched "
        "observational studies. Biometrika 74, 13-26."
    ),
    "Rosenbaum and Rubin 1983": (
        "Rosenbaum PR, Rubin DB (1983). The central role of the propensity score in observational "
        "studies for causal effects. Biometrika 70, 41-55."
    ),
    "Rubin 1987": "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.",
    "von Hippel and Bartlett 2021": (
        "von Hippel PT, Bartlett JW (2021). Maximum likelihood multiple imputation: faster "
        "imputations and consistent standard errors without posterior draws. Statistical "
        "Science 36, 400-420. doi:10.1214/20-STS793."
    ),
}


def in_a_sentence(key: str) -> str:
    """With the year in brackets."""
    authors, _, year = key.rpartition(" ")
    return f"{authors} ({year})"


def cited_in(text: str) -> list[str]:
    return [
        entry
        for key, entry in REFERENCES.items()
        if any(each in text for each in (f"({key}", f"; {key}", f"of {in_a_sentence(key)}"))
    ]
