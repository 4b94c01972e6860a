# Makes cohort.csv (simulated) and references.json. Run in this folder: Rscript references.R
suppressMessages({library(MatchIt); library(sandwich); library(survey); library(survival)})
set.seed(1)
n <- 240
d <- data.frame(a = round(rnorm(n), 4), b = round(rexp(n), 4), g = sample(c("p", "q", "r"), n, TRUE))
d$t <- rbinom(n, 1, plogis(-1.7 + 0.7 * d$a + 0.4 * d$b + 0.4 * (d$g == "r")))
d$y <- round(d$t * (1 + d$a) + d$a + d$b + rnorm(n), 3)
d$sick <- rbinom(n, 1, plogis(-0.5 + 0.8 * d$t + 0.6 * d$a))
d$time <- ceiling(10 * rexp(n, exp(0.4 * d$t + 0.3 * d$a)))
d$died <- rbinom(n, 1, 0.75)
d$sw <- round(runif(n, 0.5, 3), 2)
write.csv(d, "cohort.csv", row.names = FALSE)

f <- t ~ a + b + g
e <- fitted(glm(f, binomial, d, control = list(epsilon = 1e-13)))
# MatchIt 4.5.1 confuses near neighbours unless the score is scaled up.
matched <- function(...) matchit(f, d, distance = e * 1e8, ...)
effect <- function(fit, variance) c(coef(fit)[["t"]], sqrt(variance["t", "t"]))
clustered <- function(formula, data, cluster = ~subclass) {
  fit <- lm(formula, data, weights = weights)
  effect(fit, vcovCL(fit, cluster = data[all.vars(cluster)]))
}
pairs <- match.data(matched(), data = d)
out <- list(
  pairs = clustered(y ~ t, pairs),
  regression = clustered(y ~ t + a + b + g, pairs),
  two_to_one = clustered(y ~ t, match.data(matched(ratio = 2, caliper = 0.2), data = d)),
  caliper = clustered(y ~ t, match.data(matched(caliper = 0.1), data = d)),
  exact = clustered(y ~ t, match.data(matched(exact = ~g), data = d)),
  smallest = clustered(y ~ t, match.data(matched(m.order = "smallest"), data = d)),
  mahalanobis = clustered(y ~ t, match.data(matchit(t ~ a + b, d, distance = "mahalanobis"))),
  reused = clustered(y ~ t, get_matches(matched(replace = TRUE), data = d), ~ subclass + id),
  risk_difference = clustered(sick ~ t, pairs)
)
for (link in c("logit", "log")) {
  fit <- glm(sick ~ t, quasibinomial(link), pairs, start = c(-1, 0), control = list(epsilon = 1e-13))
  out[[link]] <- effect(fit, vcovCL(fit, cluster = pairs$subclass, type = "HC1"))
}
cox <- coxph(Surv(time, died) ~ t, pairs, cluster = subclass)
out$cox_pairs <- effect(cox, vcov(cox))

d$w <- d$sw * ifelse(d$t == 1, 1 / e, 1 / (1 - e))
design <- svydesign(~1, weights = ~w, data = d)
fit <- svyglm(y ~ t, design)
out$survey <- effect(fit, vcov(fit))
cox <- svycoxph(Surv(time, died) ~ t, design)
out$cox_weighted <- effect(cox, vcov(cox))
curve <- survfit(Surv(time, died) ~ 1, d[d$t == 1, ], weights = w, robust = TRUE)
out$curve <- summary(curve, times = c(3, 8))[c("surv", "std.err")]

subclasses <- match.data(matchit(f, d, distance = e, method = "subclass", subclass = 4), data = d)
out$subclasses <- coef(lm(y ~ t, subclasses, weights = weights))[["t"]]
balance <- summary(matched(replace = TRUE))
wanted <- c("Std. Mean Diff.", "Var. Ratio", "eCDF Max")
out$before <- balance$sum.all[-1, wanted]
out$after <- balance$sum.matched[-1, wanted]
out$scores <- unname(e)
jsonlite::write_json(out, "references.json", digits = 12, auto_unbox = TRUE, na = "null")
