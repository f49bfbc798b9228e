"""Store glmmTMB's fits of the small problems: ``python -m tests.mixed.make_references``.

``GLMMTMB_RSCRIPT`` names an Rscript that has glmmTMB, if the usual one does not.
"""

import json
import os
import subprocess
import tempfile
from pathlib import Path

from tests.mixed.problems import N_SMALL, small_problem

REFERENCES = Path(__file__).with_name("glmmtmb.json")
_PRELUDE = """
suppressMessages(library(glmmTMB))
report <- function(path, formula, family, zero_part) {
  data <- read.csv(path)
  found <- tryCatch(suppressWarnings({
    fit <- glmmTMB(formula, data, family, ziformula = zero_part)
    is_sound <- fit$fit$convergence == 0 && fit$sdr$pdHess
    c(-fit$fit$objective, is_sound, summary(fit)$coefficients$cond["x", 1:2])
  }), error = function(e) rep(NA, 4))
  cat(ifelse(is.finite(found), sprintf("%.12g", found), "nan"), "\\n")
}
cat(format(packageVersion("glmmTMB")), "\\n")
"""


def main():
    script = _PRELUDE
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(N_SMALL):
            kind, formula, frame = small_problem(seed)
            frame.to_csv(path := Path(folder, f"{seed}.csv"), index=False)
            formula = formula.replace(
                "y ~", "cbind(y, m - y) ~" if "trials" in kind.options else "y ~"
            )
            script += f"report('{path}', {formula}, {kind.family}, ~ {kind.zero_part or 0})\n"
        (path := Path(folder, "fits.R")).write_text(script)
        command = [os.environ.get("GLMMTMB_RSCRIPT", "Rscript"), path]
        version, *lines = subprocess.check_output(command, text=True).strip().splitlines()
    fits = [[None if word == "nan" else float(word) for word in line.split()] for line in lines]
    columns = ["llf", "is_sound", "x", "std_error"]
    REFERENCES.write_text(
        json.dumps({"version": version.strip(), "columns": columns, "fits": fits}) + "\n"
    )


if __name__ == "__main__":
    main()
