# Times glmmTMB, with standard errors: Rscript glmmtmb.R FOLDER FAMILY.
arguments <- commandArgs(trailingOnly = TRUE)
read <- function(name) {
  path <- file.path(arguments[1], name)
  readBin(path, "double", file.size(path) / 8)
}
y <- read("y")
x <- matrix(read("x"), length(y))
suppressMessages(library(glmmTMB))
family <- if (arguments[2] == "beta") beta_family() else tweedie()
elapsed <- system.time({
  fit <- glmmTMB(y ~ 0 + x, family = family)
  vcov(fit)
})[["elapsed"]]
cat(elapsed, format(as.numeric(logLik(fit)), digits = 15), format(packageVersion("glmmTMB")))
