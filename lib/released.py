"""Import paths of earlier releases, which saved notebooks, reports and pickles still use."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "lib.compendium.report_files": "lib.report.files",
    "lib.compendium.report_fits": "lib.report.fits",
    "lib.compendium.report_input": "lib.report.settings",
    "lib.compendium.report_page": "lib.report.page",
    "lib.design": "lib.parts.designs",
    "lib.factors": "lib.parts.factors",
    "lib.options": "lib.methods.options",
    "lib.prepare.matrix": "lib.formula.matrix",  # a pickled Posterior looks for these two
    "lib.prepare.syntax": "lib.formula.syntax",
    "lib.smoother": "lib.parts.smoother",
}


class OldPaths:
    """An import hook: an old path gives the very module that it moved to, when first asked for."""

    def find_spec(self, name: str, *where: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = moved = import_module(MOVED[module.__name__])
        if module.__name__ == "lib.options":
            moved.Options.weight_model_for = _weight_model_for


def _weight_model_for(options: Any, sample: Any) -> Any:
    catalogue = import_module("lib.parts.catalogue")
    return catalogue.weight_model(sample, options.weight_model, options.components)


def keep_old_paths() -> None:
    sys.meta_path.append(OldPaths())  # type: ignore[arg-type]
