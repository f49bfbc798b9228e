# Rscript tests/reference/make_clusters.R > tests/reference/clusters.json
suppressMessages({library(clubSandwich); library(jsonlite)})
set.seed(35)
sizes <- c(4, 7, 9, 12, 15, 18, 25, 40, 70)
d <- data.frame(g = rep(seq_along(sizes), sizes))
n <- nrow(d)
d$x <- round(rnorm(n) + rnorm(9)[d$g], 3)
d$z <- round(runif(n), 3)
d$treated <- as.integer(d$g %in% c(2, 5, 6, 8))
d$year <- sample(4, n, TRUE)
d$w <- round(runif(n, 0.5, 3), 2)
eta <- 0.4 * d$x + 0.5 * d$z + rnorm(9, sd = 0.3)[d$g]
d$amount <- round(rgamma(n, 3, 3 / exp(eta)), 3)
d$count <- rpois(n, exp(eta))
d$event <- rbinom(n, 1, plogis(eta))

report <- function(fit, types = c("CR2", "CR3"), ...) {
  sapply(types, simplify = FALSE, function(type) {
    V <- vcovCR(fit, cluster = d$g, type = type, ...)
    each <- coef_test(fit, V, coefs = c("x", "z"))
    joint <- Wald_test(fit, constrain_zero(c("x", "z")), V, test = "HTZ")
    list(se = each$SE, df = each$df_Satt, F = joint$Fstat, df_denom = joint$df_denom)
  })
}
exact <- glm.control(1e-14, 100)
by_glm <- function(formula, family) report(glm(formula, family, d, control = exact))
cat(toJSON(digits = 12, auto_unbox = TRUE, dataframe = "columns", list(
  version = format(packageVersion("clubSandwich")), data = d,
  fits = list(
    ols = report(lm(amount ~ x + z + treated, d)),
    weighted = report(lm(amount ~ x + z + treated, d, weights = w), inverse_var = TRUE),
    weighted_poisson = report(glm(count ~ x + z + treated, poisson(), d, w, control = exact)),
    logit = by_glm(event ~ x + z + treated, binomial()),
    probit = by_glm(event ~ x + z + treated, binomial("probit")),
    poisson = by_glm(count ~ x + z + treated, poisson()),
    gamma = by_glm(amount ~ x + z + treated, Gamma("log")),
    ols_by_year = report(lm(amount ~ x + z + factor(year), d)),
    poisson_by_year = by_glm(count ~ x + z + factor(year), poisson()),
    # Its CR3 fails where a cluster has a coefficient of its own.
    ols_two_way = report(lm(amount ~ x + z + factor(g) + factor(year), d), "CR2")
  )
)), "\n")
