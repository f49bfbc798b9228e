# Writes intercepts.json, from lme4, ordinal and glmmTMB. It needs a Python that has Quantal's tests.
suppressMessages({ library(lme4); library(ordinal); library(glmmTMB) })

schools <- function(name) {
  code <- sprintf("from tests.panels.schools import *; print(schools('%s').to_csv())", name)
  read.csv(text = system(paste("cd ../.. && python -c", shQuote(code)), intern = TRUE))
}
formula <- y ~ x + t + (1 | school)

# Past one node, lme4 leaves a constant out of a Poisson log-likelihood.
by_lme4 <- function(name, family, n_nodes) {
  control <- glmerControl("bobyqa", tolPwrss = 1e-12, optCtrl = list(rhoend = 1e-10))
  fit <- glmer(formula, schools(name), family, control, nAGQ = n_nodes)
  found <- list(params = c(fixef(fit), getME(fit, "theta")), bse = sqrt(diag(as.matrix(vcov(fit)))))
  if (name == "poisson" && n_nodes > 1) found else c(found, llf = logLik(fit))
}

by_ordinal <- function(name, link, n_nodes) {
  data <- transform(schools(name), y = ordered(y), school = factor(school))
  fit <- clmm(formula, data, link = link, nAGQ = n_nodes, control = clmm.control(gradTol = 1e-9))
  order <- c(4:5, 1:3)
  list(params = c(coef(fit)[order], fit$ST$school), bse = sqrt(diag(vcov(fit)))[order], llf = logLik(fit)[1])
}

# lme4's one node takes the expected curvature, which under other links is not Laplace's method.
by_tmb <- function(name, family) {
  fit <- glmmTMB(formula, schools(name), family)
  alpha <- switch(name, nb2 = 1 / sigma(fit), nb1 = sigma(fit))
  list(
    params = c(fixef(fit)$cond, alpha, sqrt(VarCorr(fit)$cond$school)),
    bse = sqrt(diag(vcov(fit)$cond)), llf = logLik(fit)[1]
  )
}

both <- function(fit, ...) list("1" = fit(..., 1), "25" = fit(..., 25))
binary <- function(link) list("1" = by_tmb(link, binomial(link)), "25" = by_lme4(link, binomial(link), 25))
jsonlite::write_json(
  list(
    logit = both(by_lme4, "logit", binomial), probit = binary("probit"), cloglog = binary("cloglog"),
    poisson = both(by_lme4, "poisson", poisson),
    nb2 = list("1" = by_tmb("nb2", nbinom2)), nb1 = list("1" = by_tmb("nb1", nbinom1)),
    ologit = both(by_ordinal, "ologit", "logit"), oprobit = both(by_ordinal, "oprobit", "probit")
  ),
  "intercepts.json", auto_unbox = TRUE, digits = 9, pretty = TRUE
)
