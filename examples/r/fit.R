# A Poisson regression in libquantal, beside R's own. pkg-config must find quantal.pc.
#
# Rscript fit.R
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
stopifnot(file.copy(file.path(dirname(script), "glue.c"), tempdir()))
setwd(tempdir())
flags <- function(...) system2("pkg-config", c(..., "quantal"), stdout = TRUE)
Sys.setenv(
  PKG_CPPFLAGS = flags("--cflags"),
  PKG_LIBS = paste0(flags("--libs"), " -Wl,-rpath,", flags("--variable=libdir"))
)
stopifnot(system2(file.path(R.home("bin"), "R"), c("CMD", "SHLIB", "glue.c"), stdout = FALSE) == 0)
dyn.load(paste0("glue", .Platform$dynlib.ext))

x <- model.matrix(~ wool + tension, warpbreaks)
ours <- .Call("fit_in_quantal", "poisson", x, as.double(warpbreaks$breaks))
theirs <- glm(breaks ~ wool + tension, poisson, warpbreaks, control = list(epsilon = 1e-12))
stopifnot(
  all.equal(ours$coefficients, unname(coef(theirs))),
  all.equal(ours$vcov, unname(vcov(theirs)), tolerance = 1e-6)
)
print(round(cbind(glm = coef(theirs), quantal = ours$coefficients, se = sqrt(diag(ours$vcov))), 4))
