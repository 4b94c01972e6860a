# For each line "file, m, seed, factors" (tab-separated), replace the file by its imputations.
suppressMessages(library(mice))
requests <- file("stdin", "r")
while (length(line <- readLines(requests, 1))) {
  request <- strsplit(line, "\t")[[1]]
  answer <- tryCatch({
    table <- read.csv(request[1], na.strings = "")
    factors <- if (length(request) > 3) strsplit(request[4], ",")[[1]] else character()
    table[factors] <- lapply(table[factors], factor)
    imputed <- mice(table, as.integer(request[2]), seed = as.integer(request[3]), printFlag = FALSE)
    write.csv(complete(imputed, "long"), request[1], row.names = FALSE)
    "done"
  }, error = function(error) gsub("\n", " ", conditionMessage(error)))
  cat(answer, "\n")
  flush(stdout())
}
