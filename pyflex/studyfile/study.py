"""A study that has been read from its file, to be checked or run."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pyflex import store
from pyflex._types import FilePath
from pyflex.catalogue import STUDIES
from pyflex.errors import ArgumentError, StoreError, listing
from pyflex.network import Network
from pyflex.readers.files import as_path
from pyflex.runs.job import Job
from pyflex.runs.resuming import merge_job
from pyflex.studyfile.document import Document
from pyflex.system.interruption import dry_run


@dataclass(frozen=True, repr=False)
class Study:
    """What a study file asks for: `kind` is called with `network` and `arguments`, for `output`."""

    kind: str
    network: Network
    arguments: Mapping[str, Any]
    output: Path
    _takes: frozenset[str] = field(compare=False)
    _job: Job | None = field(compare=False)

    def run(
        self,
        output: FilePath | None = None,
        *,
        overwrite: bool = False,
        workers: int | None = None,
        client: Any = None,
        shard: tuple[int, int] | None = None,
        progress: bool | None = None,
    ) -> Any:
        """Run it, store the result and return it. The keywords are those of `sweep`."""
        path = self.output if output is None else store.as_path(output)
        how = {"workers": workers, "client": client, "shard": shard, "progress": progress}
        options = {name: value for name, value in how.items() if value is not None}
        function = STUDIES[self.kind].function
        if self._job is not None:
            return function(
                self.network, **{**self.arguments, **options}, store=path, overwrite=overwrite
            )
        if client is not None or shard is not None:
            chunked = listing(sorted(name for name, entry in STUDIES.items() if entry.job))
            raise ArgumentError(
                f"{self.kind} is not cut into chunks. "
                f"Only these run on Dask or in shards: {chunked}."
            )
        if not overwrite:
            store.require_alike(path, self.network)
        options = {name: value for name, value in options.items() if name in self._takes}
        result = function(self.network, **{**self.arguments, **options})
        try:
            result.save(path, overwrite=overwrite)
        except StoreError as error:
            error.result = result
            raise
        return result

    def merge(self, folders: Iterable[FilePath] = (), *, overwrite: bool = False) -> Any:
        """Like `pyflex.merge`, but only shards of this study, as its files now stand, are taken."""
        if self._job is None:
            raise ArgumentError(f"{self.kind} is not cut into shards.")
        return merge_job(self._job, self.output, folders, overwrite=overwrite)

    def __repr__(self) -> str:
        return f"<Study: {self.kind} of {self.network.name}, for {self.output}>"


def read_study(path: str | os.PathLike[str]) -> Study:
    """Read a study file and all that it names, and check its arguments without optimising.

    ``docs/study-files.md`` describes the file.

    Raises
    ------
    ReadError
        With the file, the line, the key and the cause.
    """
    from pyflex.studyfile import inputs, kinds, schema

    document = Document(as_path(path))
    contents = schema.validated(document, schema.Contents, document.content)
    kind, files = kinds.read_kind(document, contents.study), inputs.Inputs(document, contents)
    net = files.network()
    arguments = kinds.read_arguments(document, files, kind, contents.study, net)
    output = (
        document.path.with_suffix(".h5") if contents.output is None else files.path(contents.output)
    )
    if output.suffix.lower() not in (".h5", ".hdf5", ".hdf"):
        raise document.fault(["output"], "the name of a result file must end in .h5.")
    takes = frozenset(kinds.all_parameters(kind))
    quiet = {
        name: value for name, value in (("store", output), ("progress", False)) if name in takes
    }
    with document.at("study"), dry_run() as jobs:
        STUDIES[kind].function(net, **arguments, **quiet)
    # Another kind may run a job within it, which is not its own.
    job = jobs[0] if STUDIES[kind].job else None
    return Study(kind, net, arguments, output, takes, job)
