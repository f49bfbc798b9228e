# cython: language_level=3, boundscheck=False
"""A package's own extension, which calls Quantal's kernels without the GIL."""

from quantal.kernels cimport gram, log1pexp, log_ndtr, sweep


def loss(const double[::1] y, const double[:, ::1] x, const double[::1] beta, double[::1] score):
    """Minus the logit log-likelihood; `score` receives the gradient of the log-likelihood."""
    cdef Py_ssize_t n = x.shape[0], p = x.shape[1]
    cdef double loglike
    cdef int status
    with nogil:
        status = sweep(
            "logit", &y[0], &x[0, 0], n, p, p, 1, &beta[0], NULL, NULL, 0,
            &loglike, &score[0], NULL,
        )
    if status:
        raise MemoryError
    return -loglike


def cross_products(const double[::1, :] x, const double[::1] weights, double[:, ::1] out):
    """X'WX, for an array in Fortran order."""
    return gram(&x[0, 0], x.shape[0], x.shape[1], 1, x.shape[0], &weights[0], 1, &out[0, 0])


def tails(double x):
    """log(1 + exp(x)) and log Phi(x)."""
    cdef double softplus, log_phi
    with nogil:
        log1pexp(&x, 1, &softplus)
        log_ndtr(&x, 1, &log_phi)
    return softplus, log_phi
