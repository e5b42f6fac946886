"""Every module path of a release still imports, since pickles and programs name them."""

import importlib
import sys

# Each present package or module, with the paths that released it. The modules within a package
# follow it, so only what has left its folder or changed its name needs a line.
_FORMER_PATHS = {
    "_utils.blas": "_blas",
    "_utils.compile": "_compile",
    "_utils.containers": "inputs.containers",
    "_utils.format": "_format _fitting",
    "_utils.memory": "_memory",
    "_utils.names": "inputs.names",
    "_utils.parallel": "_parallel _processes",
    "_utils.table": "_table",
    "_utils.validation": "_validation",
    "_utils.version": "_version",
    "_utils.warnings": "_warnings",
    "estimation.goodness": "estimation.fit_test",
    "nulls.batches": "resampling.batches _rows",
    "nulls.copula_rows": "calibration.copula_rows",
    "nulls.hypotheses": "inputs.pvalues",
    "nulls.result": "resampling.result",
    "nulls.scanner": "resampling.scanner calibration.passes",
    "nulls.sources": "resampling.sources",
    "procedures.adaptive": "adaptive",
    "procedures.base": "procedure",
    "procedures.calibration": "calibration",
    "procedures.calibration.deficit": "calibration.tail",
    "procedures.calibration.envelope": (
        "calibration.envelope.bound calibration.envelope.learning calibration.envelope.reader"
    ),
    "procedures.calibration.exceedance": (
        "calibration.critical_values calibration.exceedance.critical_values "
        "calibration.exceedance.result"
    ),
    "procedures.calibration.findings": "calibration.readers calibration.reading",
    "procedures.calibration.guard.boost": "calibration.boost",
    "procedures.calibration.guard.coarse": "calibration.guard.survey",
    "procedures.calibration.guard.correction": "calibration.correction",
    "procedures.calibration.guard.estimates": "fdr.guard",
    "procedures.calibration.guard.scenarios": "calibration.scenarios",
    "procedures.calibration.guard.sets": "calibration.sets",
    "procedures.calibration.qvalues": "calibration.ladder",
    "procedures.exceedance": "exceedance",
    "procedures.feature_sets": "inputs.feature_sets",
    "procedures.reporting": "reporting",
    "procedures.rules": "rules",
    "inputs.adapters.field": "comparison.field",
    "inputs.adapters.frame": "comparison.reading comparison.table",
    "inputs.assignments": "resampling.assignments",
    "inputs.design": "resampling.design",
    "inputs.features": "resampling.features",
    "studies.checks": "checks",
    "studies.checks.groups": "checks.design",
    "studies.counts": "counts",
    "studies.counts.table": "comparison.count_table comparison.counts comparison.normalising",
    "studies.counts.validation": "counts.reading inputs.counts",
    "studies.description": "resampling.description",
    "studies.feature_tests": "feature_tests marginal_tests",
    "studies.feature_tests.anova": "margins.anova",
    "studies.feature_tests.base": "margins.base resampling.marginal",
    "studies.feature_tests.class_rotations": "margins.class_rotations",
    "studies.feature_tests.correlation": "margins.correlation",
    "studies.feature_tests.custom": "margins.custom resampling.custom",
    "studies.feature_tests.linear": "margins.linear resampling.linear",
    "studies.feature_tests.log_linear": "marginal_tests.counts",
    "studies.feature_tests.one_sample": "margins.one_sample",
    "studies.feature_tests.student": "margins.student",
    "studies.feature_tests.welch": "margins.welch resampling.welch",
    "studies.feature_tests.wilcoxon": "margins.wilcoxon resampling.wilcoxon",
    "studies.gaussian": "resampling.gaussian",
    "studies.linear_model": "linear_model",
    "studies.linear_model.directions": "margins.directions",
    "studies.linear_model.gaps": "margins.gaps",
    "studies.linear_model.least_squares": "margins.least_squares",
    "studies.linear_model.products": "margins.products",
    "studies.linear_model.projections": "margins.projections",
    "studies.linear_model.tails": "margins.tails resampling.tails",
    "studies.margins": "margins",
    "studies.planning": "planning",
    "studies.planning.units": "resampling.choices resampling.setup",
    "studies.pvalues": "resampling.pvalues",
    "studies.resampling": "resampling",
    "studies.resampling.rotations": "resampling.serial",
    "studies.sentences": "reporting.tested reporting.study",
    "studies.study": "resampling.study",
    "studies.subjects": "subjects",
    "studies.subjects.designs": "subjects.kinds subjects.reducer subjects.scores",
    "studies.time_series": "time_series",
    "selection.preprocessing": "preprocessing",
    "selection.weights": "weights weights.learning weights.side weights.side_information",
    "comparison.contrast_names": "comparison.questions",
    "comparison.levels": "comparison.jobs",
    "comparison.report": "reporting.comparison",
}
# Classes that pickles know by another name.
_FORMER_NAMES = {
    "procedures.calibration.qvalues": {"Rung": "RateEstimates", "Ladder": "RulesByRate"},
}


def alias_old_names() -> None:
    """Let `import` and pickle find each moved module and renamed class under its old name."""
    for home, renamed in _FORMER_NAMES.items():
        module = importlib.import_module(f"copulatest.{home}")
        for old, new in renamed.items():
            setattr(module, old, getattr(module, new))
    for former, present in sorted(_aliases().items()):  # a package comes before its modules
        sys.modules[former] = sys.modules[present]
        package, _, name = former.rpartition(".")
        setattr(sys.modules[package], name, sys.modules[present])


def _aliases() -> dict[str, str]:
    """Return the present path for each former one."""
    moved = {
        f"copulatest.{old}": importlib.import_module(f"copulatest.{new}").__name__
        for new, former in _FORMER_PATHS.items()
        for old in former.split()
    }
    loaded = [name for name in list(sys.modules) if name.startswith("copulatest.")]
    within = {
        old + name.removeprefix(new): name
        for old, new in moved.items()
        for name in loaded
        if name.startswith(f"{new}.")
    }
    return within | moved
