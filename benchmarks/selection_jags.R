# The model of lcgl.TwoLevelSSVS in JAGS, for a binary response and continuous or binary predictors.
# Called by selection_speed.py: Rscript selection_jags.R FOLDER SECONDS
suppressMessages(library(rjags))
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
seconds <- as.numeric(arguments[2])

table <- read.csv(file.path(folder, "table.csv"))
x <- as.matrix(table[names(table) != "y"])
p <- ncol(x)
binary <- apply(x, 2, function(column) all(column %in% c(0, 1, NA)))

# A binary predictor's latent is declared less its threshold, which would otherwise barely move.
equation <- function(j) {
  mean <- if (j == 1) "0" else sprintf("inprod(theta[%d, 1:%d], z[i, 1:%d])", j, j - 1, j - 1)
  lines <- if (binary[j]) {
    "w[i, J] ~ dnorm(MEAN - location[J], 1); x[i, J] ~ dinterval(w[i, J], 0)
     z[i, J] <- w[i, J] + location[J]"
  } else {
    "x[i, J] ~ dnorm(MEAN + location[J], precision[J]); z[i, J] <- x[i, J]"
  }
  sub("MEAN", mean, gsub("J", j, lines))
}
code <- sprintf("model {
  for (i in 1:n) {
    %s
    probit(chance[i]) <- intercept + inprod(beta, x[i, ] - centre)
    y[i] ~ dbern(chance[i])
  }
  intercept ~ dnorm(0, 0.01)
  for (j in 1:p) {
    location[j] ~ dnorm(0, 0.01); precision[j] ~ dgamma(0.1, 0.001)
    included[j] ~ dbern(0.5); phi[j] ~ dgamma(0.5, 0.5); slab[j] ~ dnorm(0, phi[j])
    beta[j] <- included[j] * slab[j]
    for (k in 1:(j - 1)) {
      edge[j, k] ~ dbern(0.5); edge_phi[j, k] ~ dgamma(0.5, 0.5)
      edge_slab[j, k] ~ dnorm(0, edge_phi[j, k]); theta[j, k] <- edge[j, k] * edge_slab[j, k]
    }
  }
}", paste(sapply(seq_len(p), equation), collapse = "\n"))

latent <- ifelse(is.na(x), 0.1, x - 0.5)
latent[, !binary] <- NA
start <- list(
  w = latent[, seq_len(max(which(binary)))], included = rep(1, p), precision = rep(1, p),
  .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1
)
data <- list(x = x, y = table$y, n = nrow(x), p = p, centre = colMeans(x, na.rm = TRUE))
model <- jags.model(textConnection(code), data, start, n.adapt = 0, quiet = TRUE)

now <- function() proc.time()[["elapsed"]]
warm_until <- now() + seconds / 4
while (now() < warm_until) adapt(model, 10, progress.bar = "none")
invisible(adapt(model, 0, end.adaptation = TRUE))

began <- now()
draws <- NULL
while (now() < began + seconds) {
  draws <- rbind(draws, coda.samples(model, "beta", 20, progress.bar = "none")[[1]])
}
writeLines(format(now() - began), file.path(folder, "seconds.txt"))
write.csv(draws, file.path(folder, "draws.csv"), row.names = FALSE)
