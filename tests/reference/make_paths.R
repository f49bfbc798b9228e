# Writes paths.json, from glmnet. It needs a Python that has Quantal's tests.
suppressMessages(library(glmnet))
glmnet.control(fdev = 0, devmax = 1, epsnr = 1e-13, mxitnr = 1000)

code <- "from tests.shrinkage.survey import survey; print(survey().to_csv(index=False))"
d <- read.csv(text = system(paste("cd ../.. && python -c", shQuote(code)), intern = TRUE))
x <- as.matrix(d[paste0("x", 1:6)])
outcomes <- list(
  binomial = d$binomial, poisson = d$poisson, gaussian = d$gaussian,
  multinomial = factor(d$multinomial), trials = cbind(d$trials - d$successes, d$successes)
)
factors <- c(1, 0, 2.5, 0.5, Inf, 1)
forms <- list(
  lasso = list(alpha = 1),
  ridge = list(alpha = 0),
  unscaled = list(alpha = 0.7, standardize = FALSE),
  origin = list(alpha = 0.5, intercept = FALSE),
  everything = list(alpha = 0.4, weights = d$weight, penalty.factor = factors)
)

one <- function(name, form) {
  given <- c(forms[[form]], list(x = x, y = outcomes[[name]], thresh = 1e-22, maxit = 1e7))
  given$family <- if (name == "trials") "binomial" else name
  if (form == "everything")
    given$offset <- if (name == "multinomial") cbind(0, d$shift, d$shift) else d$shift
  lambda <- do.call(glmnet, c(given, nlambda = 5, lambda.min.ratio = 0.002))$lambda
  # Left to itself, glmnet fits its first point with an infinite penalty.
  fit <- do.call(glmnet, c(given, list(lambda = lambda)))
  rows <- function(b) t(as.matrix(b))
  found <- list(lambdas = lambda)
  found$params <- if (name == "multinomial") unname(lapply(coef(fit), rows)) else rows(coef(fit))
  if (form %in% c("lasso", "everything")) {
    cv <- do.call(cv.glmnet, c(given, list(lambda = lambda, foldid = d$fold)))
    found <- c(found, list(loss = cv$cvm, se = cv$cvsd, chosen = c(cv$lambda.min, cv$lambda.1se)))
  }
  found
}

lines <- c()
for (name in names(outcomes)) for (form in names(forms))
  lines <- c(lines, sprintf('"%s %s": %s', name, form, jsonlite::toJSON(one(name, form), digits = 10)))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "paths.json")
