"""Running PLINK 2's logistic scan on arrays."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd


def write_study(folder: Path, y: np.ndarray, covariates: np.ndarray, genotypes: np.ndarray) -> None:
    """As PLINK's binary files. A genotype counts the first allele, and is negative if missing."""
    n_rows, n_variants = genotypes.shape
    with (folder / "study.bed").open("wb") as bed:
        bed.write(bytes([0x6C, 0x1B, 0x01]))
        for column in genotypes.T:
            codes = np.pad(np.array([3, 2, 0, 1], np.uint8)[column], (0, -n_rows % 4))
            bed.write((codes.reshape(-1, 4) << np.uint8([0, 2, 4, 6])).sum(1, np.uint8).tobytes())
    variants = (f"1 v{j} 0 {j + 1} A C\n" for j in range(n_variants))
    (folder / "study.bim").write_text("".join(variants))
    people = (f"p{i} p{i} 0 0 0 {int(event) + 1}\n" for i, event in enumerate(y))
    (folder / "study.fam").write_text("".join(people))
    names = [f"p{i}" for i in range(n_rows)]
    table = pd.DataFrame({"#FID": names, "IID": names})
    table.join(pd.DataFrame(covariates).add_prefix("c")).to_csv(
        folder / "study.cov", sep="\t", index=False
    )


def plink_scan(folder: Path, method: str = "firth-fallback") -> pd.DataFrame:
    """A row for each variant, with BETA, SE, P and FIRTH? among its columns."""
    study = str(folder / "study")
    command = ["plink2", "--bfile", study, "--covar", f"{study}.cov", "--out", study]
    command += ["--threads", str(os.cpu_count()), "--glm", method, "hide-covar", "omit-ref"]
    subprocess.run([*command, "cols=+beta"], check=True, capture_output=True)
    ending = {"firth-fallback": "logistic.hybrid", "firth": "firth"}[method]
    return pd.read_csv(f"{study}.PHENO1.glm.{ending}", sep="\t")
