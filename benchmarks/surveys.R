# Rscript surveys.R ROWS.csv FORMULA: the time of the design and svyglm, and the last standard error.
suppressMessages(library(survey))
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
elapsed <- system.time({
  design <- svydesign(~psu, strata = ~stratum, weights = ~w, data = data, nest = TRUE)
  errors <- SE(svyglm(as.formula(arguments[2]), design, family = quasibinomial()))
})[[3]]
cat(elapsed, format(tail(errors, 1), digits = 12), "\n")
