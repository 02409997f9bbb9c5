"""A place on the web that holds a study's files, with their checksums as far as they are known."""

from pathlib import Path
from urllib.parse import quote

from miirjax.datasets.contract import Remote

MB = 1_000_000


class Host:
    """`checksums` is a file as `sha256sum` writes it."""

    def __init__(self, address: str, checksums: Path) -> None:
        self.address = address
        entries = (line.partition("  ") for line in checksums.read_text().splitlines())
        self.checksums = {name: digest for digest, _, name in entries}

    def file(self, name: str, n_bytes: int = 0) -> Remote:
        return Remote(name, (self.address + quote(name),), n_bytes, sha256=self.checksums.get(name))
