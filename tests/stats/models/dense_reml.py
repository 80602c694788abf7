"""REML as the textbook writes it, with one covariance matrix for the whole study.

It shares no code or parameters with belib: G comes from a Cholesky factor, the optimiser is
SciPy's, the gradient is the textbook's, and the other derivatives are finite differences.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import linalg, optimize


def _fda(x):
    return x[0] ** 2, x[1] ** 2 + x[2] ** 2, x[0] * x[1], x[3] ** 2, x[4] ** 2


def _ris(x):
    between = x[0] ** 2 + x[1] ** 2 / 2
    return between, between, x[0] ** 2, x[2] ** 2, x[3] ** 2


# Each maps its parameters to (var_bt, var_br, cov_b, var_wt, var_wr), and has a start.
STRUCTURES = {
    "unstructured": (lambda x: (*x[:3], x[3] ** 2, x[4] ** 2), [0.2, 0.2, 0.1, 0.3, 0.3]),
    "fda": (_fda, [0.4, 0.3, 0.2, 0.3, 0.3]),
    "ris": (_ris, [0.4, 0.2, 0.3, 0.3]),
    "random-subject": (lambda x: (*[x[0] ** 2] * 3, *[x[1] ** 2] * 2), [0.4, 0.3]),
}


class DenseReml:
    """The model of an analysis set's ``data``."""

    def __init__(self, data):
        self.y = data["log_value"].to_numpy()
        test = (data["treatment"] == "T").to_numpy(dtype=float)
        crossover = data["sequence"].str.len() > 1
        sequence = data["group"] + data["sequence"].where(crossover, "")
        period = data["group"] + data["period"].astype(str)
        self.x = np.empty((len(data), 0))
        for column in np.column_stack([pd.get_dummies(sequence), pd.get_dummies(period), test]).T:
            wider = np.column_stack([self.x, column])
            if np.linalg.matrix_rank(wider) == wider.shape[1]:
                self.x = wider
        same = np.equal.outer(*[data["subject"].to_numpy(dtype=str)] * 2)
        mixed = np.outer(test, 1 - test)
        self.basis = np.array(
            [
                same * np.outer(test, test),
                same * np.outer(1 - test, 1 - test),
                same * (mixed + mixed.T),
                np.diag(test),
                np.diag(1 - test),
            ]
        )

    def at(self, theta):
        """−2 REML, δ and its variance."""
        try:
            root = np.linalg.cholesky(np.tensordot(theta, self.basis, axes=1))
        except np.linalg.LinAlgError:
            return 1e10, np.nan, np.nan
        white = linalg.solve_triangular(root, np.column_stack([self.x, self.y]), lower=True)
        x, y = white[:, :-1], white[:, -1]
        phi = np.linalg.inv(x.T @ x)
        beta = phi @ x.T @ y
        determinants = 2 * np.log(np.diag(root)).sum() - np.linalg.slogdet(phi)[1]
        constant = (len(y) - len(beta)) * np.log(2 * np.pi)
        return determinants + ((y - x @ beta) ** 2).sum() + constant, beta[-1], phi[-1, -1]

    def gradient(self, to_theta, x):
        """The slopes of −2 REML in x. That in each component is tr(PV′) − y′PV′Py."""
        w = np.linalg.inv(np.tensordot(to_theta(x), self.basis, axes=1))
        wx = w @ self.x
        p = w - wx @ np.linalg.solve(self.x.T @ wx, wx.T)
        by_component = np.tensordot(self.basis, p - np.outer(p @ self.y, p @ self.y))
        return _slopes(lambda a: np.array(to_theta(a)), x) @ by_component

    def optimum(self, structure):
        """The parameters of the best fit."""
        to_theta, start = STRUCTURES[structure]
        gradient = partial(self.gradient, to_theta)
        return optimize.minimize(lambda x: self.at(to_theta(x))[0], start, jac=gradient, tol=1e-6).x

    def satterthwaite(self, structure, x):
        """The df, and the covariance of θ, by the pseudo-inverse of the observed information."""
        to_theta = STRUCTURES[structure][0]
        hessian = _slopes(partial(self.gradient, to_theta), x)
        covariance = 2 * np.linalg.pinv(hessian, rtol=1e-6)
        gradient = _slopes(lambda a: self.at(to_theta(a))[2], x)
        df = 2 * self.at(to_theta(x))[2] ** 2 / (gradient @ covariance @ gradient)
        jacobian = _slopes(lambda a: np.array(to_theta(a)), x)
        return df, jacobian.T @ covariance @ jacobian

    def kenward_roger(self, theta):
        """The adjusted SE and df, with all five components as parameters."""
        w = np.linalg.inv(np.tensordot(theta, self.basis, axes=1))
        wx = w @ self.x
        phi = np.linalg.inv(self.x.T @ wx)
        projected = (w - wx @ phi @ wx.T) @ self.basis
        covariance = 2 * np.linalg.pinv(np.einsum("mij,nji->mn", projected, projected), rtol=1e-10)
        p = wx.T @ self.basis @ wx
        bias = sum(
            covariance[m, n] * (wx.T @ self.basis[m] @ w @ self.basis[n] @ wx - p[m] @ phi @ p[n])
            for m in range(5)
            for n in range(5)
        )
        gradient = (phi @ p @ phi)[:, -1, -1]
        df = 2 * phi[-1, -1] ** 2 / (gradient @ covariance @ gradient)
        return np.sqrt((phi + 2 * phi @ bias @ phi)[-1, -1]), df


def _slopes(function, x, step=5e-5):
    shifts = step * np.eye(len(x))
    return np.array([function(x + shift) - function(x - shift) for shift in shifts]) / (2 * step)
