"""One name for each file, however many URLs lead to it."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from d2dcache.model.logs import Requests, with_files

# For each way to sign a URL, the parameters by which it is known, and those that go with them.
_SIGNATURES = {
    "X-Amz-Signature": "X-Amz-*",  # Amazon S3.
    "X-Goog-Signature": "X-Goog-*",  # Google Cloud Storage.
    # Amazon CloudFront, Google Cloud CDN, Alibaba OSS, and the older ways of the two above.
    "Signature Key-Pair-Id": "Expires Policy Hash-Algorithm",
    "Signature Expires": "KeyName URLPrefix *AccessKeyId GoogleAccessId *security-token",
    "sig sv": "s[estpri] spr sip srt sk[tesv] sk[ot]id",  # Azure Storage.
    "__token__": "",  # Akamai, as are the next two.
    "hdn[te][sla]": "",
    "auth_key": "",  # Alibaba Cloud CDN.
    "md5 expires": "",  # nginx's secure_link.
    "token expires": "token_path token_countries*",  # bunny.net.
}
_ORIGIN = r"^(?i)(?:https?|host)://(?<host>[^/?]*?)(?::80|:443)?(?<path>[/?].*|)$"
_JOINED = "host://"  # Marks a path to which the host in another column has been joined.


def has_parameter(urls: pl.Series, name: str) -> bool:
    """Return whether any URL has this parameter in its query. A * stands for any text."""
    return urls.str.contains(r"\?" if name == "*" else _parameter([_escaped(name)])).any()


def without_parameters(urls: pl.Series, names: Sequence[str]) -> pl.Series:
    """Return URLs less these parameters. A * stands for any text, and alone for the whole query."""
    if "*" in names:
        return urls.str.splitn("?", 2).struct[0]
    return _without(urls, list(map(_escaped, names)))


def _escaped(name: str) -> str:
    return pl.escape_regex(name).replace(r"\*", "*")


def without_signatures(urls: pl.Series) -> tuple[pl.Series, list[str]]:
    """Return URLs less any well-known signatures, and the parameters that went from an example."""
    might_be_signed = urls.str.contains(_parameter([marks.split()[0] for marks in _SIGNATURES]))
    if not might_be_signed.any():
        return urls, []
    plain = urls
    for marks, others in _SIGNATURES.items():
        has_marks = [pl.first().str.contains(_parameter([mark])) for mark in marks.split()]
        is_signed = plain.to_frame().select(pl.all_horizontal(has_marks)).to_series()
        if is_signed.any():
            unsigned = _without(plain, [*marks.split(), *others.split()])
            plain = unsigned.zip_with(is_signed.fill_null(False), plain)
    changed = (plain != urls).arg_true()
    if changed.is_empty():
        return urls, []
    before, after = (re.findall(r"[?&]([^=&]+)=", each[changed[0]]) for each in (urls, plain))
    return plain, [name for name in before if name not in after]


def _parameter(patterns: Sequence[str]) -> str:
    """Return the pattern of a parameter with one of these names, and its value."""
    names = "|".join(patterns).replace("*", "[^=&]*")
    return rf"[?&](?i:{names})=[^&]*"


def _without(urls: pl.Series, patterns: Sequence[str]) -> pl.Series:
    path, query = urls.str.splitn("?", 2).struct.unnest()
    left = ("&" + query).str.replace_all(_parameter(patterns), "").str.strip_prefix("&")
    is_emptied = (left == "") & (query != "")
    return path.zip_with(is_emptied.fill_null(True), path + "?" + left)


def with_hosts(urls: pl.Series, hosts: pl.Series | str) -> pl.Series:
    """Return URLs with its host, if it has one, before each that is only a path."""
    whole = _JOINED + hosts + urls
    return whole.zip_with(urls.str.starts_with("/") & whole.is_not_null(), urls)


def in_one_spelling(log: Requests) -> Requests:
    """Return the log with one name for all URLs of the same file: the first that was asked for.

    The scheme and a default port make no difference, and nor does the host if there is only one.
    """
    urls = pl.Series(log.files, dtype=pl.String)
    parts = urls.str.extract_groups(_ORIGIN).struct.unnest()
    host, path = parts["host"].str.to_lowercase(), parts["path"].fill_null(urls)
    has_one_host = host.drop_nulls().n_unique() <= 1
    resource = path if has_one_host else host.fill_null("") + path
    names = resource.zip_with(urls.str.starts_with(_JOINED), urls)
    if resource.n_unique() < len(resource):
        first_rows = np.unique(log.file, return_index=True)[1]
        spellings = pl.DataFrame({"name": names, "resource": resource, "row": first_rows})
        earliest = pl.col("name").first().over("resource", order_by="row")
        names = spellings.select(earliest).to_series()
    return with_files(log, names.to_list())


def private_parameters(urls: pl.Series, viewers: pl.Series) -> list[str]:
    """Return the parameters of which nearly every value is used by one viewer alone."""
    requests = pl.DataFrame({"url": urls, "viewer": viewers})
    parameter = pl.col("url").str.extract_all(r"[?&][^=&]+=[^&]*")
    uses = requests.select("viewer", parameter=parameter).explode("parameter").drop_nulls()
    is_private = pl.col("viewer").n_unique().over("parameter") == 1
    name = pl.col("parameter").str.extract(r"^.([^=]+)")
    shares = uses.select(name=name, private=is_private).group_by("name", maintain_order=True).mean()
    return shares.filter(pl.col("private") >= 0.8)["name"].to_list()
