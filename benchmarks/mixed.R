# Times a mixed logit in glmmTMB, with standard errors: Rscript mixed.R ROWS.csv FORMULA.
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[1])
suppressMessages(library(glmmTMB))
elapsed <- system.time({
  fit <- glmmTMB(as.formula(arguments[2]), rows, binomial(), control = glmmTMBControl(parallel = 2))
  vcov(fit)
})[["elapsed"]]
cat(elapsed, format(-fit$fit$objective, digits = 15))
