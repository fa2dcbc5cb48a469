"""The real data sets: those that ship with the compendium, and the Workforce data, which cannot."""

import hashlib
import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from lib.errors import InputError

__all__ = ["workforce"]

WORKFORCE_FILE = "workplace.RData"
WORKFORCE_URL = (
    "https://raw.githubusercontent.com/cran/robsurvey/"
    f"7a767807fc731b4cb031b471e8adbdde9036b31f/data/{WORKFORCE_FILE}"
)
WORKFORCE_SHA256 = "fa2f34461dc3fc8b99a923f4692e860956c14b969775a478b8788aa4966b3a0a"
TIMEOUT_SECONDS = 10


def compendium_root() -> Path:
    """The folder that holds notebooks/ and data/: in an installed package, or the checkout."""
    package = Path(__file__).resolve().parent
    return package / "shipped" if (package / "shipped").is_dir() else package.parent


@cache
def _read_shipped(name: str) -> pd.DataFrame:
    return pd.read_csv(compendium_root() / "data" / f"{name}.csv")


def shipped(name: str) -> pd.DataFrame:
    """A table of data/, by its file name without ".csv"."""
    return _read_shipped(name).copy()


def _is_genuine(path: Path) -> bool:
    return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == WORKFORCE_SHA256


def _workforce_path() -> Path:
    import pooch

    if folder := os.environ.get("SVYBAYES_DATA_DIR"):
        if _is_genuine(local := Path(folder) / WORKFORCE_FILE):
            return local
        if local.exists():
            raise InputError(
                f"{WORKFORCE_FILE} in SVYBAYES_DATA_DIR has the wrong checksum. Replace it with "
                f"{WORKFORCE_URL}."
            )
    if _is_genuine(cached := pooch.os_cache("svybayes") / WORKFORCE_FILE):
        return cached
    reason = "SVYBAYES_OFFLINE forbids the download"
    if os.environ.get("SVYBAYES_OFFLINE", "0") in ("", "0"):
        try:
            downloader = pooch.HTTPDownloader(timeout=TIMEOUT_SECONDS)
            pooch.retrieve(
                WORKFORCE_URL, WORKFORCE_SHA256, cached.name, cached.parent, downloader=downloader
            )
            return cached
        except OSError as error:
            reason = f"the download failed ({type(error).__name__})"
        except ValueError:
            reason = "the download had the wrong checksum"
    raise InputError(
        f"The Workforce data are not on this machine, and {reason}. Save {WORKFORCE_URL} in a "
        "folder, and name that folder in the environment variable SVYBAYES_DATA_DIR."
    )


def workforce() -> pd.DataFrame:
    """The Canadian Workforce data: Table 6.3 of Fuller (2009), from the R package robsurvey.

    142 rows of `ID`, `weight`, `employment`, `payroll` (dollars), `strat` and `fpc`. They are
    looked for in the folder `SVYBAYES_DATA_DIR`, then in the cache, then downloaded, unless
    `SVYBAYES_OFFLINE=1`. Raises `InputError`, saying how to get them, if all three fail.
    """
    import rdata

    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP)
    classes["data.table"] = classes["data.frame"]
    table = rdata.read_rda(_workforce_path(), constructor_dict=classes)["workplace"]
    return table.reset_index(drop=True).rename(columns=str).astype("int64")


def workforce_look_alike() -> pd.DataFrame:
    """Simulated rows with the columns, strata and rough shape of the Workforce data."""
    rng = np.random.default_rng(1999)
    strat = np.repeat([0, 1, 2], [93, 16, 33])
    log_employment = rng.normal(np.array([4.3, 3.0, 1.5])[strat], 0.6)
    log_payroll = rng.normal(np.array([9.9, 9.8, 9.7])[strat] + 0.93 * log_employment, 0.55)
    population = np.array([3400, 10700, 72000])[strat]
    columns = {
        "ID": np.arange(1, len(strat) + 1),
        "weight": population / np.bincount(strat)[strat] * rng.lognormal(0, 0.18, len(strat)),
        "employment": np.ceil(np.exp(log_employment)),
        "payroll": np.exp(log_payroll),
        "strat": strat + 1,
        "fpc": population,
    }
    return pd.DataFrame(columns).round().astype("int64")
