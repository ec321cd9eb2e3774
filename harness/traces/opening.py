"""From whatever names a trace to the trace, by way of the store."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from harness.core.errors import InputError
from harness.core.trace import Trace
from harness.traces import store
from harness.traces.builtin import BuiltIn, Generator
from harness.traces.filters import batches, filtered
from harness.traces.options import TraceOptions
from harness.traces.sources import (
    BUILT_INS,
    Source,
    find_files,
    given,
    refuse_reading_options,
    resolve,
    spec_of,
)
from harness.traces.stored import StoredTrace
from harness.traces.stream import Stream

if TYPE_CHECKING:
    import polars as pl

TraceSource: TypeAlias = "str | Path | pl.DataFrame | Trace"

# Raised whenever the same file and options come to give other requests, so that caches miss.
READER_VERSION = 1
MAX_NAME_LENGTH = 200


def check_trace(spec: str | Path, **options: Any) -> None:
    """Raise `InputError` for a wrong name, parameter or option. Generates and reads nothing."""
    resolve(spec, options)


def open_trace(source: TraceSource, *, seed: int = 0, **options: Any) -> Trace:
    """Open a stored name, a file, a TOML recipe, a built-in with parameters, or a Polars frame.

    `options` are those of `TraceOptions`; a spec may hold them too, as in `movielens:top=10`.
    `seed` drives a generator that has no seed of its own.
    """
    if isinstance(source, Trace) and not given(options):
        return source
    return open_stored(source, seed=seed, **options)


def open_stored(source: TraceSource, *, seed: int = 0, **options: Any) -> StoredTrace:
    """As `open_trace`, but a trace held in memory is put in the store's cache too."""
    if isinstance(source, str | Path):
        found = resolve(source, options)
        trace = _filter(_open_whole(found, seed), found.options, found.name)
        defaults = {**trace.info.defaults, **found.defaults}
        trace.info = replace(trace.info, name=found.name, defaults=defaults)
        return trace
    parsed = TraceOptions.parse("trace", given(options))
    trace = _store_copy(source, parsed) if isinstance(source, Trace) else _frame(source, parsed)
    return _filter(trace, parsed, spec_of(trace.info.name, parsed.filters()))


def ingest(
    sources: "TraceSource | Sequence[str | Path]", name: str, *, seed: int = 0, **options: Any
) -> StoredTrace:
    """Store files as one trace called `name`, in place of any other of that name.

    A single source may be anything that `open_trace` takes. The result's `summary()` says what
    was read, skipped and changed.
    """
    _check_name(name)
    if isinstance(sources, list | tuple) and len(sources) == 1:
        sources = sources[0]
    if isinstance(sources, list | tuple):
        files = tuple(find_files(sources))
        found = Source(name, name, TraceOptions.parse(name, given(options)), files=files)
        if not files:
            raise InputError("Name at least one file to ingest.")
    elif isinstance(sources, str | Path):
        # Here a file wins over a stored name, or one called after its file could not be renewed.
        is_file = os.path.isfile(sources) and store.has(str(sources))
        found = resolve(Path(sources) if is_file else sources, options)
    else:
        trace = open_stored(sources, seed=seed, **options)  # type: ignore[arg-type]
        return store.save(name, lambda _: filtered(trace, TraceOptions()))
    return store.save(name, lambda scratch: _stream(found, seed, scratch))


def _check_name(name: str) -> None:
    if name in BUILT_INS or name.partition(":")[0] in BUILT_INS:
        raise InputError(f'"{name}" names a built-in trace; choose another --name.')
    if not (name.strip() and name.isprintable() and len(name) <= MAX_NAME_LENGTH):
        raise InputError(f"A trace's name needs 1 to {MAX_NAME_LENGTH} printable characters.")


def _stream(source: Source, seed: int, scratch: Path) -> Stream:
    """What `ingest` stores. Unlike `open_trace`, it leaves no second copy in the cache."""
    from harness.traces.writer import write_trace

    if source.files or source.built_in:
        stream = _maker(source, _seeded(source.built_in, seed))(scratch)
        if source.options.filters():
            write_trace(scratch / "whole.duckdb", source.name, stream)
            stream = filtered(StoredTrace(scratch / "whole.duckdb"), source.options)
    else:
        stream = filtered(StoredTrace(store.named_path(source.base)), source.options)
    return replace(stream, defaults={**stream.defaults, **source.defaults})


def _seeded(built_in: BuiltIn | None, seed: int) -> BuiltIn | None:
    if not isinstance(built_in, Generator) or built_in.seed is not None:
        return built_in
    if seed < 0:
        raise InputError(f"seed is {seed}; expected 0 or more.")
    return built_in.model_copy(update={"seed": int(seed)})


def _maker(source: Source, built_in: BuiltIn | None) -> Callable[[Path], Stream]:
    def make(scratch: Path) -> Stream:
        if built_in:
            return replace(built_in.stream(scratch), defaults=built_in.defaults)
        from harness.traces.readers.reading import read_files

        return read_files(source.files, source.options, scratch)

    return make


def _open_whole(source: Source, seed: int) -> StoredTrace:
    built_in = _seeded(source.built_in, seed)
    name, make = source.unfiltered_name(), _maker(source, built_in)
    if built_in:
        key = [source.base, built_in.version, built_in.defaults, built_in.model_dump(mode="json")]
        return store.cached(name, key, make)
    if source.files:
        paths = [os.path.abspath(path) for path in source.files]
        key = [source.files[0].name, paths, source.options.reading()]
        return store.cached(name, key, make, [READER_VERSION, *map(_signature, source.files)])
    return StoredTrace(store.named_path(source.base))


def _signature(path: Path) -> Any:
    """Changes whenever the file does. A pipe's never repeats."""
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}.") from None
    if not path.is_file():
        return os.urandom(8).hex()
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]


def _filter(trace: StoredTrace, options: TraceOptions, name: str) -> StoredTrace:
    if not options.filters():
        return trace
    # The hash leaves out labels and the clock's origin, which filters read; the path covers them.
    key = [trace.path.stem, options.filters()]
    source = [trace.info.content_hash, _signature(trace.path)]
    return store.cached(name, key, lambda _: filtered(trace, options), source)


def _store_copy(trace: Trace, options: TraceOptions) -> StoredTrace:
    info = trace.info
    refuse_reading_options(info.name, options)
    if isinstance(trace, StoredTrace):
        return trace
    stream = Stream(batches(trace), synthetic=info.synthetic, defaults=info.defaults)
    key = ["memory", info.content_hash, info.synthetic, dict(info.defaults)]
    return store.cached(info.name, key, lambda _: stream)


def _frame(frame: "pl.DataFrame", options: TraceOptions) -> StoredTrace:
    from harness.traces.readers.reading import frame_key, read_frame

    key = ["frame", frame_key(frame), options.reading()]
    return store.cached(
        "frame", key, lambda scratch: read_frame(frame, options, scratch), READER_VERSION
    )
