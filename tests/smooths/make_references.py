"""Store mgcv's fits of the real tables: ``python -m tests.smooths.make_references``.

``MGCV_RSCRIPT`` names an Rscript that has mgcv and jsonlite, if the usual one does not.
"""

import json
import os
import subprocess
import tempfile
from pathlib import Path

from tests.smooths.real import MODELS

REFERENCES = Path(__file__).with_name("mgcv.json")
_SCRIPT = """
suppressMessages(library(mgcv))
data <- read.csv("{0}/data.csv", stringsAsFactors = TRUE)
formula <- as.formula(gsub('\\\\bs\\\\(([^()"]*)\\\\)', 's(\\\\1, bs = "cr")', '{1}'))
fit <- gam(formula, {2}, data, method = "REML")
found <- predict(fit, read.csv("{0}/points.csv"), se.fit = TRUE)
cat(jsonlite::toJSON(digits = 9, list(
  version = format(packageVersion("mgcv")), linear = found$fit, se = found$se.fit,
  edf = summary(fit)$edf, p_value = summary(fit)$s.pv, sp = fit$sp, intercept = coef(fit)[1]
)))
"""


def main():
    fits = {}
    for name, model in MODELS.items():
        with tempfile.TemporaryDirectory() as folder:
            model.data().to_csv(Path(folder, "data.csv"))
            model.points().to_csv(Path(folder, "points.csv"))
            script = Path(folder, "fit.R")
            script.write_text(_SCRIPT.format(folder, model.formula, model.family))
            command = [os.environ.get("MGCV_RSCRIPT", "Rscript"), script]
            fits[name] = json.loads(subprocess.check_output(command))
    REFERENCES.write_text(json.dumps(fits) + "\n")


if __name__ == "__main__":
    main()
