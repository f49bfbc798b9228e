"""``loglike`` and its derivatives, which every model class has."""

from quantal._inference.likelihood import LikelihoodAt
from quantal._inference.specification import Specification
from quantal._limits import check_information
from quantal._typing import Array, Data


class LikelihoodMethods:
    """Part of `Model`."""

    _spec: Specification

    def _likelihood(self, params: Data) -> LikelihoodAt:
        return LikelihoodAt(self._spec, params)

    def loglike(self, params: Data) -> float:
        """The log-likelihood.

        Parameters
        ----------
        params : array_like
            In the order and shape of the results' ``params``.

        Returns
        -------
        float
        """
        return self._likelihood(params).loglike()

    def loglikeobs(self, params: Data) -> Array:
        """Each row's log-likelihood, times its weight.

        Parameters
        ----------
        params : array_like
            As in `loglike`.

        Returns
        -------
        ndarray of shape (rows,)
        """
        return self._likelihood(params).loglikeobs()

    def score(self, params: Data) -> Array:
        """The gradient of the log-likelihood.

        Parameters
        ----------
        params : array_like
            As in `loglike`.

        Returns
        -------
        ndarray of shape (parameters,)
        """
        return self._likelihood(params).score()

    def score_obs(self, params: Data) -> Array:
        """Each row's score, times its weight.

        Parameters
        ----------
        params : array_like
            As in `loglike`.

        Returns
        -------
        ndarray of shape (rows, parameters)
        """
        return self._likelihood(params).score_obs()

    def hessian(self, params: Data) -> Array:
        """The second derivatives of the log-likelihood.

        Parameters
        ----------
        params : array_like
            As in `loglike`.

        Returns
        -------
        ndarray of shape (parameters, parameters)
        """
        check_information(self._spec.layout.n_params)
        return self._likelihood(params).hessian()
