"""Files that are downloaded from their publishers once and kept in a cache, and the global models among them."""

import os
import re
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO

from rbfgeoid.formats.cache import cache_folder
from rbfgeoid.formats.files import checksum
from rbfgeoid.formats.staging import check_writable
from rbfgeoid.support.compute import track
from rbfgeoid.support.errors import InputError, bad_file

_ICGEM = "https://icgem.gfz.de/getmodel/gfc/"
# Name: the folder that NAME.gfc is downloaded from, and its SHA-256 where one is known.
MODELS: dict[str, tuple[str, str | None]] = {
    "EGM2008": (
        _ICGEM + "c50128797a9cb62e936337c890e4425f03f0461d7329b09a8cc8561504465340/",
        "ab5b524da073e63b5bdceb7ca47a0de07a26dd44a1c5798f39fc98dc80af70fd",
    ),
    "EGM96": (
        _ICGEM + "971b0a3b49a497910aad23cd85e066d4cd9af0aeafe7ce6301a696bed8570be3/",
        "5247a9e9c316dd2c8f8fd491d53be0e163cb5cb3676b021754240cc9e44cb43b",
    ),
    "EIGEN-6C4": (
        _ICGEM + "7fd8fe44aa1518cd79ca84300aef4b41ddb2364aef9e82b7cdaabdb60a9053f1/",
        "2ac274a66a25fb25bdddcec7074669867939345ad003bbc1ece3967450d48dc1",
    ),
    "GGM05C": (
        _ICGEM + "778a683780a5b0ad3163f4772b97b9075a0a13c389d2bd8ea3f891b64cfa383d/",
        "efb1781e748969dab2721f45365cd060b5963ffe4fd497006cc786f9e5241bf2",
    ),
    "GOCO06s": (
        _ICGEM + "32ec2884630a02670476f752d2a2bf1c395d8c8d6d768090ed95b4f04b0d5863/",
        "351d9d20b84cd2c0f52ce77146b1e3b774f408200b579ffaf98593cf3d271819",
    ),
    "GO_CONS_GCF_2_DIR_R6": (
        _ICGEM + "acffd529e1949c6055ab5a503bda803906ed8e85ae6750dc71dd881b37a34757/",
        None,
    ),
    "GO_CONS_GCF_2_TIM_R6": (
        _ICGEM + "48b3a4a83f17db2621744774a594ce60f2f8583847e2330a1e08f036483a24de/",
        None,
    ),
    "XGM2019e_2159": (
        _ICGEM + "eeb03971cf6e533e6eeb6b010336463286dcda0846684248d5530acf8e800055/",
        "ee24f7cf68f45b44cdbf3ccbf57e7382c7667869356061419f00f2ca951861e4",
    ),
}
# So many attempts in a row may bring nothing. The pause between them doubles.
ATTEMPTS, PAUSE_SECONDS = 4, 0.5
_WEB_PAGE = re.compile(rb"\s*<(!doctype html|html)", re.IGNORECASE)


def _request_rest(address: str, file: IO[bytes]) -> None:
    import requests

    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={file.tell()}-"} if file.tell() else {})
    with requests.get(address, headers=headers, stream=True, timeout=30) as answer:
        # There is no rest: an earlier run was stopped at the very end.
        if answer.status_code == 416 and file.tell():
            return
        answer.raise_for_status()
        if "html" in answer.headers.get("Content-Type", ""):
            raise ValueError("a web page came in its place")
        if answer.status_code != 206:
            file.truncate(file.seek(0))
        file.writelines(answer.iter_content(2**14))


def _request_whole(address: str, file: IO[bytes]) -> None:
    import requests

    failures, most = 0, file.tell()
    while True:
        try:
            return _request_rest(address, file)
        except requests.RequestException as error:
            failures, most = 1 + failures * (file.tell() <= most), max(most, file.tell())
            status = 500 if error.response is None else error.response.status_code
            if failures == ATTEMPTS or (status < 500 and status not in (408, 429)):
                raise
            time.sleep(PAUSE_SECONDS * 2 ** (failures - 1))


def _download(unfinished: Path | None, address: str, target: str, _: object) -> None:
    """pooch's own way neither tries again nor goes on where a transfer broke off.

    What has come waits in `unfinished` for a later run. That is safe only where a checksum guards the joint.
    """
    if unfinished:
        with suppress(FileNotFoundError):
            unfinished.replace(target)
    try:
        with Path(target).open("ab") as file:
            _request_whole(address, file)
    except BaseException:
        if unfinished and Path(target).stat().st_size:
            Path(target).replace(unfinished)
        raise
    with Path(target).open("rb") as file:
        if _WEB_PAGE.match(file.read(200)):
            raise ValueError("a web page came in its place")


def fetch(address: str, name: str, digest: str | None = None) -> Path:
    """The cached file of this name, plain or gzipped. RBFGEOID_MIRROR may name a server laid out as the cache."""
    import pooch

    path = cache_folder() / name
    if (packed := path.with_name(f"{path.name}.gz")).is_file():
        return packed
    if path.is_file():
        if digest and checksum(path) != digest:
            raise bad_file(
                path, "this is not the published file. Delete it, or give it as `file`, not by `name`."
            )
        return path
    check_writable(path.parent, "Set RBFGEOID_CACHE to another.")
    if mirror := os.environ.get("RBFGEOID_MIRROR"):
        address = f"{mirror.rstrip('/')}/{name}"
    level, logger = pooch.get_logger().level, pooch.get_logger()
    logger.setLevel("WARNING")
    try:
        for _ in track([address], f"Downloading {path.name}", None):
            pooch.retrieve(
                address,
                digest and f"sha256:{digest}",
                fname=path.name,
                path=path.parent,
                downloader=partial(_download, path.with_name(f"{path.name}.part") if digest else None),
            )
    except (OSError, ValueError) as error:
        cause = "its checksum is not the published one" if "hash" in str(error) else str(error)[:200]
        raise InputError(
            f"{address} could not be downloaded ({cause}). Try again, or fetch it by hand and put it at {path}."
        ) from None
    finally:
        logger.setLevel(level)
    return path


def fetch_model(name: str) -> Path:
    address, digest = MODELS[name]
    return fetch(f"{address}{name}.gfc", f"{name}.gfc", digest)
