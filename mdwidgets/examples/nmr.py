"""The real NMR measurements of chignolin, which are downloaded rather than bundled."""

from pathlib import Path
from typing import TYPE_CHECKING

from mdwidgets.analysis.codegen import signed
from mdwidgets.checks import check_flag
from mdwidgets.errors import FileError
from mdwidgets.io import disk_cache
from mdwidgets.io.atomic import PathLike
from mdwidgets.io.tables.biceps_folder import read_biceps_measurements

if TYPE_CHECKING:
    import pandas

URL = (
    "https://raw.githubusercontent.com/robraddi/chignolin/"
    "b899c4cd5022b45a600d3fc13149905c0d5758d1/CLN001/AMBER99SB-ildn/nclusters_5/CS_J_NOE_Bax2007/"
)

CHECKSUMS = {
    "0.cs_H": "sha256:5324d92b6a8fd41f35414101efc56bf0fbafdd372dab85c4e64192b962d75b88",
    "0.J": "sha256:93560a8289e60d864fd82dcd842576d6ef402ca49e1c6d51fbb38e5af90e9886",
    "0.noe": "sha256:a830705e07b284123b9d61215c08ba6dedc754e5c41625ae60828e48824d6ff8",
}

_TIMEOUT_SECONDS = 15


def chignolin_nmr(
    *, shifts: bool = True, folder: PathLike | None = None, url: str = URL
) -> "pandas.DataFrame":
    """The measured shifts, couplings and NOE distances of chignolin: 158 rows.

    They are from Honda et al., Structure 12, 1507 (2004), as tabulated by Raddi, Marshall, Ge
    and Voelz in github.com/robraddi/chignolin, under the GPL-3.0. The first call downloads three
    small files and checks them; later calls need no network.

    Parameters
    ----------
    shifts
        False leaves out the 13 chemical shifts, which need a predictor of your own.
    folder
        Where the files are kept. By default, in the package's cache folder.
    url
        The address of the folder that holds the files, for a mirror.
    """
    import pandas

    shifts = check_flag("shifts", shifts or False)
    default = disk_cache.folder().with_name("chignolin-nmr")
    store = default if folder is None else Path(folder).expanduser()
    rows = [row for name in CHECKSUMS for row in read_biceps_measurements(_fetch(name, store, url))]
    table = pandas.DataFrame([row for row in rows if shifts or row["type"] != "cs"])
    return signed(table, f"mdw.examples.chignolin_nmr({'' if shifts else 'shifts=False'})")


def _fetch(name: str, store: Path, url: str) -> Path:
    import pooch
    import requests

    address = f"{url.rstrip('/')}/{name}"
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
    try:
        return Path(pooch.retrieve(address, CHECKSUMS[name], name, store, downloader=downloader))
    except requests.RequestException as error:
        status = getattr(error.response, "status_code", None)
        cause = f"the server answered {status}" if status else "there is no connection to it"
        raise FileError(
            f"Could not download {address}: {cause}. These measurements are not bundled. Try "
            f"again online, or copy {', '.join(CHECKSUMS)} from there into {store}. "
            "mdw.examples.chignolin_measurements() has synthetic ones and needs no network."
        ) from None
    except OSError as error:
        raise FileError(f"Could not write to {store}: {error}. Give another folder=.") from None
    except ValueError:
        raise FileError(
            f"{address} did not have the expected checksum, so it was discarded. A proxy or a "
            "login page may have answered instead; try again from another network."
        ) from None
