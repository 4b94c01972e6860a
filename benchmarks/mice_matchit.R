# mice, MatchIt and a pooled regression, each with its defaults and 20 imputations.
# Arguments: a table with the treatment t and the outcome y, and then the names of its factors.
# Prints the seconds that the analysis took, its estimate and its standard error.
suppressMessages({library(mice); library(MatchIt)})
arguments <- commandArgs(TRUE)
table <- read.csv(arguments[1], na.strings = "")
table[arguments[-1]] <- lapply(table[arguments[-1]], factor)
covariates <- setdiff(names(table), c("t", "y"))
seconds <- system.time(suppressWarnings({
  imputed <- mice(table, m = 20, seed = 1, printFlag = FALSE)
  pooled <- summary(pool(lapply(complete(imputed, "all"), function(completed) {
    matched <- match.data(matchit(reformulate(covariates, "t"), completed), data = completed)
    # A rare level can be left out of the match, and lm refuses a factor of one level.
    varying <- Filter(function(name) length(unique(matched[[name]])) > 1, covariates)
    lm(reformulate(c("t", varying), "y"), matched, weights = weights)
  })))
}))
cat(seconds[["elapsed"]], unlist(pooled[pooled$term == "t", c("estimate", "std.error")]))
