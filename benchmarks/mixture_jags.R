# The two-class model in JAGS. Arguments: a folder that holds table.csv, and seconds to sample for.
# JAGS cannot take a partly observed multivariate normal, so each value is regressed on those before
# it: the same likelihood, under vague priors. Indexing by class would make its set-up cubic in the rows.
suppressMessages(library(rjags))
folder <- commandArgs(TRUE)[1]
seconds <- as.numeric(commandArgs(TRUE)[2])
table <- read.csv(file.path(folder, "table.csv"), na.strings = "", stringsAsFactors = TRUE)
v <- sapply(table[paste0("v", 1:7)], as.integer)
w <- as.matrix(table[paste0("w", 1:7)])

levels <- apply(v, 2, max, na.rm = TRUE)
terms <- 1 + sum(levels - 1)
code <- "model {
  share ~ dbeta(1, 1)
  for (i in 1:n) {
    shared[i] ~ dbern(ifelse(treated[i], 0.999999, share))
    x[i, 1] <- 1
    for (j in 2:terms) { x[i, j] <- equals(v[i, variable[j - 1]], level[j - 1]) }
    for (a in 1:7) {
      v[i, a] ~ dcat(ifelse(shared[i], theta[1, a, 1:levels[a]], theta[2, a, 1:levels[a]]))
      for (k in 1:2) { mu[i, a, k] <- inprod(beta[k, a, 1:width[a]], x[i, 1:width[a]]) }
      w[i, a] ~ dnorm(
        shared[i] * mu[i, a, 1] + (1 - shared[i]) * mu[i, a, 2],
        ifelse(shared[i], precision[1, a], precision[2, a])
      )
      x[i, terms + a] <- w[i, a]
    }
  }
  for (k in 1:2) { for (a in 1:7) {
    theta[k, a, 1:levels[a]] ~ ddirch(rep(0.5, levels[a]))
    beta[k, a, 1:width[a]] ~ dmnorm(rep(0, width[a]), vague[1:width[a], 1:width[a]])
    precision[k, a] ~ dgamma(0.01, 0.01)
  } }
}"
data <- list(
  v = v, w = w, n = nrow(v), levels = levels, terms = terms, width = terms + 0:6,
  variable = rep(1:7, levels - 1), level = sequence(levels - 1) + 1, vague = diag(0.01, terms + 6),
  treated = table$treated, shared = ifelse(table$treated == 1, 1, NA)
)
start <- list(
  shared = ifelse(table$treated == 1, NA, table$start), precision = matrix(1, 2, 7),
  .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1
)
model <- jags.model(textConnection(code), data, start, n.adapt = 0, quiet = TRUE)

now <- function() proc.time()[["elapsed"]]
warm_until <- now() + seconds / 4
while (now() < warm_until) adapt(model, 2, progress.bar = "none")
invisible(adapt(model, 0, end.adaptation = TRUE))
began <- now()
draws <- NULL
watched <- c("share", "beta[1:2,1,1]", "precision[1:2,1]")
while (now() < began + seconds) {
  draws <- rbind(draws, coda.samples(model, watched, 5, progress.bar = "none")[[1]])
}
writeLines(format(now() - began), file.path(folder, "seconds.txt"))
write.csv(draws, file.path(folder, "draws.csv"), row.names = FALSE)
