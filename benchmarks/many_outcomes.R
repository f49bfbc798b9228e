# Times glmGamPoi on the files that many.py writes, and leaves its estimates beside them.
suppressMessages(library(glmGamPoi))
folder <- commandArgs(TRUE)[1]
read <- function(name) {
  path <- file.path(folder, name)
  readBin(path, "double", file.size(path) / 8)
}
size <- read("size")
x <- matrix(read("x"), length(size))
counts <- matrix(read("counts"), ncol = length(size))
# The same job as ours: maximum likelihood, with no dispersion shared across the outcomes.
elapsed <- system.time({
  fit <- glm_gp(counts, x, offset = log(size), size_factors = FALSE, on_disk = FALSE,
                overdispersion_shrinkage = FALSE, do_cox_reid_adjustment = FALSE)
  errors <- predict(fit, newdata = diag(ncol(x)), offset = 0, se.fit = TRUE)$se.fit
})[["elapsed"]]
writeBin(as.vector(t(fit$Beta)), file.path(folder, "params"))
cat(elapsed, as.character(packageVersion("glmGamPoi")))
