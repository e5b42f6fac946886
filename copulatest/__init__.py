"""False discovery rate control that adapts to dependence, after Bodnar and Dickhaus."""

from copulatest._utils.moved import alias_old_names as _alias_old_names
from copulatest._utils.version import __version__ as __version__
from copulatest._utils.warnings import CopulaTestWarning
from copulatest.comparison import Comparison, compare
from copulatest.copulas import (
    AMHCopula,
    ClaytonCopula,
    FrankCopula,
    GumbelCopula,
    JoeCopula,
    ParametricCopula,
)
from copulatest.copulas.base import ArchimedeanCopula, ZSampler
from copulatest.copulas.frailty import FrailtyCopula
from copulatest.copulas.independence import IndependenceCopula
from copulatest.copulas.samplers import (
    GammaSampler,
    GeometricSampler,
    KanterSampler,
    LogarithmicSampler,
    QMCSampler,
    SibuyaSampler,
)
from copulatest.estimation.goodness import GoodnessOfFit
from copulatest.estimation.kendall import KendallRealizedCopula, goodness_of_fit
from copulatest.estimation.likelihood import MLCopula
from copulatest.estimation.protocols import StreamingEstimator
from copulatest.fdr.bounds import (
    classical_bound,
    exact_fdr,
    gamma_floor,
    gamma_min,
    lower_bound,
    sharper_bound,
    z_star,
)
from copulatest.fdr.fdp import FdpDistribution, fdp_distribution
from copulatest.fdr.level import adjusted_level
from copulatest.fdr.simulation import SimulatedBound, SimulatedFdr, simulate_bound, simulate_fdr
from copulatest.fdr.stepup import lsu
from copulatest.nulls.batches import BatchTotals
from copulatest.nulls.result import ResampledPValues
from copulatest.plotting.bounds import FdrBoundsDisplay
from copulatest.plotting.feature import FeatureDisplay
from copulatest.plotting.fit import CopulaFitDisplay
from copulatest.plotting.level import LevelDisplay
from copulatest.plotting.map import MapDisplay
from copulatest.plotting.profile import ProfileDisplay
from copulatest.plotting.samples import SamplesDisplay
from copulatest.plotting.stepup import StepUpDisplay
from copulatest.plotting.true_discoveries import TrueDiscoveriesDisplay
from copulatest.plotting.volcano import VolcanoDisplay
from copulatest.procedures.adaptive import AdaptiveLSU
from copulatest.procedures.exceedance import AdaptiveFDX
from copulatest.selection import SelectCopulaFdr, SelectCopulaFdx
from copulatest.selection.preprocessing import LogCPM
from copulatest.studies.gaussian import gaussian_pvalues
from copulatest.studies.pvalues import bootstrap_pvalues, permutation_pvalues

_alias_old_names()


__all__ = [
    "AMHCopula",
    "AdaptiveFDX",
    "AdaptiveLSU",
    "ArchimedeanCopula",
    "BatchTotals",
    "ClaytonCopula",
    "Comparison",
    "CopulaFitDisplay",
    "CopulaTestWarning",
    "FdpDistribution",
    "FdrBoundsDisplay",
    "FeatureDisplay",
    "FrailtyCopula",
    "FrankCopula",
    "GammaSampler",
    "GeometricSampler",
    "GoodnessOfFit",
    "GumbelCopula",
    "IndependenceCopula",
    "JoeCopula",
    "KanterSampler",
    "KendallRealizedCopula",
    "LevelDisplay",
    "LogCPM",
    "LogarithmicSampler",
    "MLCopula",
    "MapDisplay",
    "ParametricCopula",
    "ProfileDisplay",
    "QMCSampler",
    "ResampledPValues",
    "SamplesDisplay",
    "SelectCopulaFdr",
    "SelectCopulaFdx",
    "SibuyaSampler",
    "SimulatedBound",
    "SimulatedFdr",
    "StepUpDisplay",
    "StreamingEstimator",
    "TrueDiscoveriesDisplay",
    "VolcanoDisplay",
    "ZSampler",
    "adjusted_level",
    "bootstrap_pvalues",
    "classical_bound",
    "compare",
    "exact_fdr",
    "fdp_distribution",
    "gamma_floor",
    "gamma_min",
    "gaussian_pvalues",
    "goodness_of_fit",
    "lower_bound",
    "lsu",
    "permutation_pvalues",
    "sharper_bound",
    "simulate_bound",
    "simulate_fdr",
    "z_star",
]
