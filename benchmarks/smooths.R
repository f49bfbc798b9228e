# Rscript smooths.R ROWS.csv FORMULA: the best time of bam, and its linear predictor in the first rows.
suppressMessages(library(mgcv))
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
formula <- as.formula(gsub(")", ', bs = "cr")', arguments[2], fixed = TRUE))
times <- sapply(1:2, function(threads) {
  system.time(fit <<- bam(formula, binomial(), data, discrete = TRUE, nthreads = threads))[[3]]
})
cat(min(times), predict(fit, data[1:200, ]), "\n")
