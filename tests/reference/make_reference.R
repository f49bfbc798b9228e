# Writes reference.json, R's fits to the shipped data. From this folder: Rscript make_reference.R
suppressMessages({
  library(MASS); library(pscl); library(ordinal); library(nnet); library(VGAM)
  library(brglm2); library(sandwich); library(jsonlite)
})
rand <- read.csv("../../src/quantal/datasets/randhie.csv")
anes <- read.csv("../../src/quantal/datasets/anes96.csv")
rand$years <- 0.5 + (seq_len(nrow(rand)) %% 4) / 4
rand$site <- seq_len(nrow(rand)) %% 37
anes$weight <- 0.5 + anes$TVnews / 4
anes$rank <- ordered(anes$PID)
positive <- rand[rand$mdvis > 0, ]
exact <- glm.control(epsilon = 1e-15, maxit = 200)
errors <- function(v) unname(sqrt(diag(v)))

record <- function(fit, params = coef(fit), bse = errors(vcov(fit)), llf = logLik(fit), ...) {
  list(params = unname(params), bse = bse, llf = as.numeric(llf), ...)
}
clustered <- function(fit, by) errors(vcovCL(fit, cluster = by, type = "HC1", multi0 = FALSE))
with_sandwiches <- function(fit, data, ways) {
  types <- c(HC0 = "HC0", HC1 = "HC1", HC2 = "HC2", HC3 = "HC3")
  c(
    record(fit, deviance = deviance(fit), pearson = sum(residuals(fit, "pearson")^2)),
    lapply(types, function(type) errors(vcovHC(fit, type = type))),
    list(
      opg = errors(vcovOPG(fit)), cluster = clustered(fit, data[ways[1]]),
      two_way = clustered(fit, data[ways])
    )
  )
}
# glm keeps the weights of its last iteration but one, so it is restarted from its own answer.
exact_glm <- function(...) {
  call <- match.call()
  call[[1]] <- quote(glm)
  call$control <- exact
  call$start <- coef(suppressWarnings(eval(call, parent.frame())))
  suppressWarnings(eval(call, parent.frame()))
}

out <- list()
vote <- vote ~ selfLR + age + educ
ways <- c("income", "popul")
for (link in c("logit", "probit", "cloglog")) {
  out[[link]] <- with_sandwiches(exact_glm(vote, binomial(link), anes), anes, ways)
}
out$ols <- with_sandwiches(lm(vote, anes), anes, ways)
weighted <- exact_glm(vote, quasibinomial, anes, weights = weight)
out$weighted_logit <- record(weighted, bse = errors(sandwich(weighted)),
                             HC3 = errors(vcovHC(weighted, type = "HC3")))
grouped <- aggregate(cbind(vote, n = 1) ~ selfLR + educ, anes, sum)
trials <- exact_glm(cbind(vote, n - vote) ~ selfLR + educ, binomial, grouped)
out$trials <- record(trials, deviance = deviance(trials), null_deviance = trials$null.deviance,
                     pearson = sum(residuals(trials, "pearson")^2))
firth <- function(formula) {
  record(glm(formula, binomial, anes, method = "brglmFit", type = "AS_mean", epsilon = 1e-12,
             maxit = 1000))
}
out$firth <- firth(vote)
out$firth_separated <- firth(I(PID > 3) ~ PID + age)

visits <- mdvis ~ lncoins + idp + disea
exposed <- update(visits, ~ . + offset(log(years)))
counts <- exact_glm(exposed, poisson, rand)
out$poisson <- c(with_sandwiches(counts, rand, c("site", "disea")),
                 null_deviance = counts$null.deviance)
nb <- glm.nb(exposed, rand, control = glm.control(epsilon = 1e-13, maxit = 200))
theta <- theta.ml(rand$mdvis, fitted(nb), limit = 100, eps = 1e-12)
out$nb2 <- record(nb, alpha = 1 / nb$theta, alpha_se = attr(theta, "SE") / nb$theta^2,
                  deviance = deviance(nb), pearson = sum(residuals(nb, "pearson")^2))
geometric <- exact_glm(exposed, MASS::negative.binomial(1), rand)
out$geometric <- record(geometric, bse = errors(vcov(geometric, dispersion = 1)))

vgam <- function(formula, family, data, order = TRUE) {
  fit <- suppressWarnings(vglm(formula, family, data, epsilon = 1e-13, maxit = 200))
  record(fit, coef(fit)[order], errors(vcov(fit))[order])
}
# VGAM's negative binomials have log size, or log(1 / alpha) for NB1, second; it is moved to the end.
out$nb1 <- vgam(visits, negbinomial(parallel = TRUE, zero = NULL), rand, c(1, 3:5, 2))
out$truncated_poisson <- vgam(visits, pospoisson, positive)
out$truncated_nb2 <- vgam(visits, posnegbinomial, positive, c(1, 3:5, 2))

parts <- mdvis ~ lncoins + idp + disea + offset(log(years)) | lncoins + disea
two_part <- function(fit) {
  order <- c(5:7, 1:4)
  theta <- unname(fit$theta[1])
  record(fit, coef(fit)[order], errors(vcov(fit))[order], alpha = if (length(theta)) 1 / theta,
         log_alpha_se = unname(fit$SE.logtheta), HC0 = errors(sandwich(fit))[order],
         mean = unname(predict(fit)[1:5]), prob = unname(predict(fit, type = "prob")[1, 1:4]),
         pearson = sum(residuals(fit, "pearson")^2))
}
for (dist in c("poisson", "negbin")) {
  for (link in c("logit", "probit")) {
    fit <- zeroinfl(parts, rand, dist = dist, link = link, reltol = 1e-16)
    out[[paste("inflated", dist, link, sep = "_")]] <- two_part(fit)
  }
  out[[paste0("hurdle_", dist)]] <- two_part(hurdle(parts, rand, dist = dist, reltol = 1e-16))
}

party <- multinom(factor(PID) ~ selfLR + age + educ, anes, reltol = 1e-16, maxit = 1000,
                  trace = FALSE, Hess = TRUE)
out$multinomial <- record(party, c(t(coef(party))), prob = unname(fitted(party)[1, ]))

strict <- clm.control(gradTol = 1e-10, relTol = 1e-10)
for (link in c("logit", "probit")) {
  fit <- clm(rank ~ selfLR + age + educ, data = anes, link = link, control = strict)
  order <- c(7:9, 1:6)
  out[[paste0("ordered_", link)]] <- record(
    fit, coef(fit)[order], errors(vcov(fit))[order], HC0 = errors(sandwich(fit))[order],
    cluster = clustered(fit, anes["income"])[order]
  )
}
# clm adds the free slopes to the cutpoints, so their signs are the opposite of Quantal's.
fit <- clm(rank ~ selfLR + educ, nominal = ~age, data = anes, control = strict)
order <- c(13:14, 7:12, 1:6)
out$generalized <- record(fit, coef(fit)[order] * rep(c(1, -1, 1), c(2, 6, 6)),
                          errors(vcov(fit))[order])

packages <- c("base", "MASS", "pscl", "ordinal", "nnet", "VGAM", "brglm2", "sandwich")
out$versions <- lapply(setNames(nm = packages), function(name) format(packageVersion(name)))
writeLines(toJSON(out, digits = I(12), auto_unbox = TRUE, pretty = TRUE, null = "null"),
           "reference.json")
