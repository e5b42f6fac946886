"""Families as a user writes them: plain formulas through the public methods alone."""

import numpy as np
from scipy.special import gammaln, logsumexp

import copulatest as ct


class PlainGamma(ct.ZSampler):
    def sample_log(self, copula, n, rng):
        return np.log(rng.gamma(1 / copula.eta, copula.eta, n))


class BareClayton(ct.ParametricCopula):
    sampler = PlainGamma()

    def psi(self, t):
        return (1 + self.eta * t) ** (-1 / self.eta)

    def psi_inv(self, u):
        return (u**-self.eta - 1) / self.eta


class PlainClayton(BareClayton):
    def log_psi_derivative(self, t, order):
        constant = np.log1p(self.eta * np.arange(order)).sum()
        return constant - (order + 1 / self.eta) * np.log1p(self.eta * t)


class PlainKanter(ct.ZSampler):
    def sample_log(self, copula, n, rng):
        a, v, e = 1 / copula.eta, rng.uniform(0, np.pi, n), rng.standard_exponential(n)
        return np.log(np.sin(a * v) / np.sin(v) ** (1 / a) * (np.sin(v - a * v) / e) ** (1 / a - 1))


class PlainGumbel(ct.ParametricCopula):
    sampler, eta_range = PlainKanter(), (1, np.inf)

    def psi(self, t):
        return np.exp(-(t ** (1 / self.eta)))

    def psi_inv(self, u):
        return (-np.log(u)) ** self.eta


class PlainFrank(ct.ParametricCopula):
    sampler = ct.LogarithmicSampler()

    def psi(self, t):
        return -np.log(1 - (1 - np.exp(-self.eta)) * np.exp(-t)) / self.eta

    def psi_inv(self, u):
        return -np.log((np.exp(-self.eta * u) - 1) / (np.exp(-self.eta) - 1))


class PlainJoe(ct.ParametricCopula):
    sampler, eta_range = ct.SibuyaSampler(), (1, np.inf)

    def psi(self, t):
        return 1 - (1 - np.exp(-t)) ** (1 / self.eta)

    def psi_inv(self, u):
        return -np.log(1 - (1 - u) ** self.eta)


class PlainAMH(ct.ParametricCopula):
    sampler, eta_range = ct.GeometricSampler(), (0, 1)

    def psi(self, t):
        return (1 - self.eta) / (np.exp(t) - self.eta)

    def psi_inv(self, u):
        return np.log((1 - self.eta * (1 - u)) / u)


class WaldSampler(ct.ZSampler):
    def sample_log(self, copula, n, rng):
        return np.log(rng.wald(1, 1 / copula.eta, n))


class InverseGaussianCopula(ct.ParametricCopula):
    """Z has the mean 1 and the variance eta. Tau stays below 1/2."""

    sampler = WaldSampler()

    def psi(self, t):
        return np.exp((1 - np.sqrt(1 + 2 * self.eta * t)) / self.eta)

    def psi_inv(self, u):
        return ((1 - self.eta * np.log(u)) ** 2 - 1) / (2 * self.eta)

    def log_psi_derivative(self, t, order):
        root, k = np.sqrt(1 + 2 * self.eta * t), np.arange(order)[:, None]
        terms = gammaln(order + k) - gammaln(k + 1) - gammaln(order - k)
        series = logsumexp(terms + k * np.log(self.eta / (2 * root)), axis=0)
        return (1 - root) / self.eta - order * np.log(root) + series


COPIES = {
    "clayton": PlainClayton,
    "gumbel": PlainGumbel,
    "frank": PlainFrank,
    "joe": PlainJoe,
    "amh": PlainAMH,
}
