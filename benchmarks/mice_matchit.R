# Prints the seconds that mice, MatchIt and a pooled regression take on the table in the argument.
suppressMessages({library(mice); library(MatchIt)})
table <- read.csv(commandArgs(TRUE)[1], na.strings = "", stringsAsFactors = TRUE)
covariates <- setdiff(names(table), c("treated", "y"))
seconds <- system.time({
  imputed <- mice(table, m = 20, seed = 1, printFlag = FALSE)
  pool(lapply(complete(imputed, "all"), function(completed) {
    matched <- match.data(matchit(reformulate(covariates, "treated"), completed), data = completed)
    lm(reformulate(c("treated", covariates), "y"), matched)
  }))
})
cat(seconds[["elapsed"]])
