# Rscript tests/reference/make_designs.R > tests/reference/designs.json
packages <- c("survey", "emmeans", "marginaleffects", "pROC", "fixest")
for (name in c(packages, "jsonlite")) suppressMessages(library(name, character.only = TRUE))
set.seed(35)
units <- data.frame(stratum = rep(1:7, c(2, 3, 2, 4, 5, 2, 3)))
units$psu <- ave(units$stratum, units$stratum, FUN = seq_along)
d <- units[at <- sort(sample(nrow(units), 320, TRUE)), ]
rownames(d) <- NULL
n <- nrow(d)
d$size <- c(10, 12, 4, 30, 5, 8, 50)[d$stratum]
d$w <- round(runif(n, 20, 90), 1)
d$x <- round(rnorm(n), 3)
d$arm <- sample(c("a", "b", "c"), n, TRUE, c(0.5, 0.3, 0.2))
d$sex <- sample(c("f", "m"), n, TRUE)
d$period <- sample(-2:2, n, TRUE)
d$treated <- d$stratum %% 2
eta <- 0.6 * d$x + 0.5 * (d$arm == "b") - 0.4 * (d$sex == "m") + rnorm(nrow(units), sd = 0.4)[at]
d$event <- rbinom(n, 1, plogis(eta))
d$count <- rpois(n, exp(eta))
# Whole units, and a whole stratum, lie outside the domain or have gaps.
d$inside <- d$stratum != 3 & !(d$stratum == 4 & d$psu == 2) & runif(n) < 0.8
d$gappy <- ifelse(d$stratum == 5 & d$psu == 1 | runif(n) < 0.1, NA, d$x)
d$alone <- ifelse(d$stratum == 2 & d$psu == 3, 8, d$stratum)
d$half <- (at - 1) %/% 2 %% 8
d$side <- (at - 1) %% 2

exact <- glm.control(1e-14, 100)
design <- function(...) svydesign(data = d, weights = ~w, nest = TRUE, ...)
by_survey <- function(design, formula = event ~ x + arm, family = quasibinomial()) {
  fit <- svyglm(formula, design, family = family, control = exact)
  joint <- regTermTest(fit, ~arm)
  list(params = coef(fit), se = SE(fit), df = fit$df.residual, F = joint$Ftest[1], p = joint$p[1])
}
full <- design(ids = ~psu, strata = ~stratum)
lonely <- function(way) {
  options(survey.lonely.psu = way)
  by_survey(design(ids = ~psu, strata = ~alone))
}
replicated <- function(design, ...) {
  found <- as.svrepdesign(design, ...)
  factors <- round(weights(found, "replication"), 12)
  c(by_survey(found), list(
    factors = factors[!duplicated(at), ], scale = found$scale * found$rscales
  ))
}
pairs <- design(ids = ~side, strata = ~half)
table_of <- function(found) list(estimate = found$estimate, se = found$std.error, p = found$p.value)
surveys <- list(
  full = by_survey(full),
  poisson = by_survey(full, count ~ x + arm, quasipoisson()),
  probit = by_survey(full, family = quasibinomial("probit")),
  ols = by_survey(full, count ~ x + arm, gaussian()),
  fpc = by_survey(design(ids = ~psu, strata = ~stratum, fpc = ~size)),
  strata = by_survey(design(ids = ~1, strata = ~stratum)),
  domain = by_survey(subset(full, inside)),
  gaps = by_survey(full, event ~ gappy + arm),
  adjust = lonely("adjust"), average = lonely("average"), certainty = lonely("certainty"),
  remove = lonely("remove"),
  brr = replicated(pairs, "BRR"), fay = replicated(pairs, "Fay", fay.rho = 0.3),
  jk1 = replicated(design(ids = ~interaction(stratum, psu)), "JK1"),
  jkn = replicated(full, "JKn", mse = TRUE),
  bootstrap = replicated(full, "subbootstrap", replicates = 12)
)
sampled <- svyglm(event ~ x + arm, full, family = quasibinomial(), control = exact)

fit <- glm(event ~ x + arm * sex, binomial(), d, control = exact)
options(marginaleffects_numDeriv = list(method = "Richardson"))
effects <- list(
  pairwise = table_of(avg_predictions(fit, variables = "arm", hypothesis = ~pairwise)),
  sequential = table_of(avg_slopes(fit, variables = "x", by = "arm", hypothesis = ~sequential)),
  reference = table_of(avg_predictions(fit, by = "arm", type = "link", hypothesis = ~reference)),
  differences = table_of(
    avg_comparisons(fit, variables = "sex", by = "arm", hypothesis = ~pairwise)
  ),
  lnor = table_of(avg_comparisons(fit, variables = "arm", comparison = "lnoravg")),
  lnratio = table_of(avg_comparisons(fit, variables = "arm", comparison = "lnratioavg")),
  survey = table_of(avg_slopes(sampled, variables = "x", wts = "(weights)", df = 11))
)
grid <- suppressMessages(emmeans(fit, ~arm))
adjusted <- sapply(c("holm", "bonferroni", "fdr", "tukey", "mvt"), simplify = FALSE, function(way) {
  found <- summary(contrast(grid, "revpairwise", adjust = way), infer = TRUE)
  list(estimate = found$estimate, se = found$SE, p = found$p.value, low = found$asymp.LCL)
})

training <- glm(event ~ x + arm, binomial(), d[d$stratum <= 4, ], control = exact)
held <- transform(d[d$stratum > 4, ], link = predict(training, d[d$stratum > 4, ]))
area <- ci.auc(roc(held$event, round(held$link, 10), direction = "<", quiet = TRUE))
study <- fepois(count ~ i(period, treated, ref = -1) | stratum + period, d, glm.tol = 1e-12)
cat(toJSON(digits = 12, auto_unbox = TRUE, dataframe = "columns", na = "null", list(
  versions = sapply(packages, function(name) format(packageVersion(name)), simplify = FALSE),
  data = d, surveys = surveys, effects = effects, adjusted = adjusted,
  validation = list(
    auc = area[c(2, 1, 3)],
    slope = coef(glm(event ~ link, binomial(), held, control = exact))[[2]],
    intercept = coef(glm(event ~ offset(link), binomial(), held, control = exact))[[1]]
  ),
  study = as.list(coef(study))
)), "\n")
