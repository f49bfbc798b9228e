# Times glmnet on the files that paths.py writes, and leaves its coefficients beside them.
suppressMessages(library(glmnet))
given <- commandArgs(TRUE)
read <- function(name) {
  path <- file.path(given[1], name)
  readBin(path, "double", file.size(path) / 8)
}
y <- read("y")
x <- if (file.exists(file.path(given[1], "starts"))) {
  starts <- read("starts")
  Matrix::sparseMatrix(
    i = read("rows"), p = starts, x = read("x"), dims = c(length(y), length(starts) - 1), index1 = FALSE
  )
} else {
  matrix(read("x"), length(y))
}
lambdas <- read("lambdas")
# The same sequence as `lambdas`, and all of it.
glmnet.control(fdev = 0, devmax = 1, thresh = as.numeric(given[2]), maxit = 1e7)
ratio <- min(lambdas) / max(lambdas)
elapsed <- system.time(fit <- glmnet(x, y, "binomial", lambda.min.ratio = ratio))[["elapsed"]]
stopifnot(all.equal(fit$lambda, lambdas, tolerance = 1e-6))
writeBin(as.vector(as.matrix(coef(fit))), file.path(given[1], "params"))
cat(elapsed, as.character(packageVersion("glmnet")))
