"""Fetching a source's files from a URL."""

import atexit
import glob
import re
import shutil
import tempfile
from netrc import NetrcParseError
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

from ..errors import InputError, TransientError

MOST_BYTES = 100 * 2**30
_MAY_PASS = (408, 425, 429)


def download(url: str, timeout_seconds: float) -> list[tuple[str, Path]]:
    """The label and local copy of each file at an HTTP(S) or fsspec URL."""
    if re.search("://[^/@]*:[^/@]*@", url):
        raise InputError(
            "`path` holds a password, which would be stored with the study and shown in its "
            "reports. Put it in ~/.netrc, or in the file system's own configuration."
        )
    folder = Path(tempfile.mkdtemp(prefix="gradua-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    if url.lower().startswith(("http://", "https://")):
        return [(url, _fetch_over_http(url, _name_local_copy(folder, url), timeout_seconds))]
    return _fetch_over_fsspec(url, folder, timeout_seconds)


def _name_local_copy(folder: Path, url: str) -> Path:
    """Only the suffixes are kept, since they tell the format."""
    suffixes = PurePosixPath(unquote(re.split("[?#]", url)[0])).suffixes[-2:]
    plain = "".join(suffix for suffix in suffixes if suffix[1:].isalnum())
    return folder / f"{len(list(folder.iterdir()))}{plain}"


def _fetch_over_http(url: str, target: Path, timeout_seconds: float) -> Path:
    import httpx

    try:
        auth = httpx.NetRCAuth() if (Path.home() / ".netrc").is_file() else None
        with httpx.stream(
            "GET", url, timeout=timeout_seconds, follow_redirects=True, auth=auth
        ) as response:
            if not response.is_success:
                fault = f"{url}: the server answered {response.status_code}."
                if response.is_server_error or response.status_code in _MAY_PASS:
                    raise TransientError(f"{fault} Try again later.")
                raise InputError(f"{fault} Check the URL, and your access to it.")
            with target.open("wb") as stream:
                for chunk in response.iter_bytes():
                    stream.write(chunk)
                    if stream.tell() > MOST_BYTES:
                        raise InputError(f"{url}: over the limit of {MOST_BYTES >> 30} GiB.")
    except (
        NetrcParseError,
        httpx.InvalidURL,
        httpx.UnsupportedProtocol,
        httpx.TooManyRedirects,
    ) as error:
        raise InputError(f"{url}: cannot be fetched: {error}. Check the URL.") from None
    except httpx.TimeoutException:
        raise _explain_timeout(url, timeout_seconds) from None
    except (httpx.HTTPError, OSError) as error:
        raise TransientError(f"{url}: the download failed: {error}.") from None
    return target


def _fetch_over_fsspec(url: str, folder: Path, timeout_seconds: float) -> list[tuple[str, Path]]:
    import fsspec

    try:
        system, path = fsspec.url_to_fs(url)
        timeout = {"timeout": timeout_seconds} if system.async_impl else {}
        found = []
        for remote in system.expand_path(path):
            label = system.unstrip_protocol(remote) if glob.has_magic(path) else url
            found.append((label, _name_local_copy(folder, label)))
            system.get_file(remote, str(found[-1][1]), **timeout)
        return found
    except (ImportError, ValueError) as error:
        raise InputError(f"{url}: {error}. Check the URL's protocol.") from None
    except (FileNotFoundError, PermissionError, IsADirectoryError):
        raise InputError(f"{url}: no file can be read there. Check the URL.") from None
    except TimeoutError:
        raise _explain_timeout(url, timeout_seconds) from None
    except Exception as error:  # Each file system has errors of its own.
        raise TransientError(f"{url}: the download failed: {error}.") from None


def _explain_timeout(url: str, timeout_seconds: float) -> TransientError:
    return TransientError(
        f"{url}: timed out after {timeout_seconds:g} s. "
        "Try again later, or raise `timeout_seconds`."
    )
