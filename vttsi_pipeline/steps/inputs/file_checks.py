"""Which input files are held back, the checks that say so, and the report of what became of every row."""

from collections.abc import Iterator, Mapping

import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.data_contracts.arrow import arrow_schema
from vttsi_pipeline.data_contracts.outputs import INGESTION
from vttsi_pipeline.ingest.checks.plausibility import advice_on_ids
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.checks import MOST_SHOWN, Check, held_back
from vttsi_pipeline.steps.inputs.table_checks import misfits
from vttsi_pipeline.storage.file_records import FileRecord, Records, has_any
from vttsi_pipeline.storage.staged_files import Manifest

# For each file that is held back: the checks that it fails, and why.
Faults = dict[str, dict[str, str]]


def find_faults(project: Project, kind: str, files: Records) -> Faults:
    suspects = files.where(
        pc.field("error").is_valid()
        | pc.field("broken_contract").is_valid()
        | (pc.field("bad_rows") > pc.field("rows_read") * project.config.ingest.max_quarantined_share)
        | (pc.field("rows_read") != pc.field("rows_staged") + pc.field("quarantined"))
    )
    faults = {
        name: found for name, record in suspects.items() if (found := dict(_faults(project, name, record)))
    }
    misfit = misfits(project, kind, files.without(faults))
    return faults | {name: {"readable": why} for name, why in misfit.items()}


def _faults(project: Project, name: str, record: FileRecord) -> Iterator[tuple[str, str]]:
    settings = project.config.ingest
    if record.error:
        yield "readable", record.error
    if settings.refuses(record.bad_rows, record.rows_read):
        remedy = (
            f"That is over the limit of {settings.max_quarantined_share:.0%}. Correct or remove the file, or "
            "raise max_quarantined_share under [ingest] in vttsi.toml."
        )
        figures = record.bad_rows, record.rows_read, record.first_fault
        yield "quarantine", f"{_describe_bad_rows(project, name, *figures)} {remedy}"
    if record.rows_read != record.rows_staged + record.quarantined:
        counts = (
            f"{record.rows_read:,} rows were read, but {record.rows_staged:,} kept and {record.quarantined:,}"
        )
        yield (
            "row_accounting",
            f"{name}: {counts} quarantined. Save the file as plain CSV, and report this as a bug.",
        )
    if record.broken_contract:
        yield "contract", record.broken_contract


def files_in_use(manifest: Manifest, faults: Faults) -> Records:
    """Each file as it is now or, if that is held back, in its last good version."""
    earlier = {name: record for name, record in manifest.last_good.items() if name in faults}
    return manifest.files.without(faults).updated(earlier)


def check_files(
    project: Project, kind: str, manifest: Manifest, faults: Faults, waiting: set[str]
) -> list[Check]:
    """An error here costs only its file. The last files come first, since a check shows only a few."""
    sound = manifest.files.without(faults)

    def errors(check: str) -> list[str]:
        return [
            held_back(fault[check], name in manifest.last_good)
            for name, fault in reversed(faults.items())
            if check in fault
        ]

    doubts = [f"{name} is still being written; a later run will read it." for name in sorted(waiting)]
    doubts += [
        f"{name} is not read. To use it, move it into data/{kind}/. Otherwise move it out of data/."
        for name in project.stray_files(kind)
    ]
    doubts += _said_once(sound)
    flawed = sound.where(pc.field("bad_rows") > 0)
    figures = zip(*map(flawed.column, ("name", "bad_rows", "rows_read", "first_fault")), strict=True)
    # A feed may have a bad row in every file. Only those that are shown need their full words.
    bad_rows = [
        _describe_bad_rows(project, *each) if place < MOST_SHOWN else each[0]
        for place, each in enumerate(reversed(list(figures)))
    ]
    disputes = [
        f"{winner} and {loser} disagree on {count:,} of the rows that they share. {winner} wins, since its "
        "name sorts later."
        for loser, winner, count in reversed(manifest.disputes)
    ]
    rows = sound.total("rows_read")
    return [
        Check.of("readable", f"All {len(sound):,} files could be read.", errors("readable"), doubts),
        Check.of(
            "quarantine",
            "No row is bad.",
            errors("quarantine"),
            [*_describe_unlisted(project, kind, sound, manifest.known_ids), *bad_rows],
        ),
        Check.of(
            "row_accounting", f"Each of {rows:,} rows is accounted for.", errors("row_accounting"), disputes
        ),
        Check.of(
            "contract",
            f"Accepted rows meet {manifest.expectations_met} Great Expectations expectations.",
            errors("contract"),
        ),
    ]


def _said_once(records: Records) -> list[str]:
    """A feed repeats the same doubt in every file."""
    warned, files = records.where(has_any("warnings")), dict[str, list[str]]()
    for name, texts in zip(warned.names[::-1], warned.table["warnings"].to_pylist()[::-1], strict=True):
        for text in texts:
            files.setdefault(text, []).append(name)
    return [f"{_and_others(names)}: {text}" for text, names in files.items()]


def _and_others(names: list[str]) -> str:
    return names[0] + (f" and {len(names) - 1:,} more" if names[1:] else "")


def _describe_bad_rows(project: Project, name: str, bad_rows: int, rows: int, first_fault: str) -> str:
    listing = project.quarantine_path(name).relative_to(project.folder)
    return (
        f"{name}: {bad_rows:,} of {rows:,} rows are quarantined, the first at "
        f"{first_fault.rstrip('.')}. All are listed in {listing}."
    )


def _describe_unlisted(project: Project, kind: str, files: Records, known_ids: list[str]) -> Iterator[str]:
    parked = files.where(has_any("unknown_ids"))
    if ids := sorted(pc.unique(pc.list_flatten(parked.table["unknown_ids"])).to_pylist()):
        rows = parked.total("unlisted_rows")
        yield (
            f"{_and_others(parked.names[::-1])}: {rows:,} rows have ids that match no intersection, such as "
            f"{', '.join(map(repr, ids[:3]))}. Their {kind} are parked. {advice_on_ids(ids, known_ids)} "
            "To retire an intersection and keep its history, leave it listed and set `retired` under [ingest]."
        )
    if kind == "counts" and (strangers := sorted(set(project.config.ingest.retired) - set(known_ids))):
        yield (
            f"`retired` under [ingest] names {', '.join(map(repr, strangers))}, which is not among the "
            "intersections. A retired intersection must stay listed to keep its history."
        )


def ingestion_report(
    kind: str, manifest: Manifest, faults: Faults, waiting: set[str], blocked: bool
) -> pa.Table:
    """The figures of a refused file are those of its last good version."""
    in_use, held = files_in_use(manifest, faults), manifest.files.among(faults)
    unused = {name: FileRecord("", "", "", "", "", layout=each.layout) for name, each in held.items()}
    files = in_use.updated({name: each for name, each in unused.items() if name not in manifest.last_good})
    rows, beaten = files.table, dict[str, str]()
    for loser, winner, count in manifest.disputes:
        beaten[loser] = f"{beaten.get(loser, '')}{winner} replaces {count:,} of its rows with other values. "
    flawed = files.where(pc.field("quarantined") > 0)
    reasons = {
        name: "; ".join(f"{why} ({count:,})" for why, count in counts)
        for name, counts in zip(flawed, flawed.table["reasons"].to_pylist(), strict=True)
    } | {name: held_back(" ".join(why.values()), name in manifest.last_good) for name, why in faults.items()}

    def by_file(values: Mapping[str, object], default: object) -> pa.ChunkedArray:
        places = pc.index_in(rows["name"], pa.array(list(values), pa.string()))
        return pa.array([*values.values(), default]).take(places.fill_null(len(values)))

    duplicate = pc.min_element_wise(by_file(manifest.duplicates, 0), rows["rows_staged"])
    statuses = dict.fromkeys(faults, "refused") | dict.fromkeys(waiting, "waiting")
    notes = by_file(beaten, ""), _sentences(rows["warnings"]), _sentences(rows["notes"])
    columns = {
        "kind": pa.repeat(kind, len(rows)),
        "file": rows["name"],
        "status": by_file(statuses, "held" if blocked else "used"),
        **{name: rows[name] for name in ("layout", "rows_read", "quarantined")},
        "accepted": pc.subtract(rows["rows_staged"], duplicate),
        "duplicate": duplicate,
        "reasons": by_file(reasons, ""),
        "notes": pc.utf8_rtrim(pc.binary_join_element_wise(*notes, ""), " "),
    }
    schema, new = arrow_schema(INGESTION), waiting.difference(files.among(waiting))
    unread = pa.Table.from_pylist([{"kind": kind, "file": name, "status": "waiting"} for name in new], schema)
    return pa.concat_tables([pa.table(columns, schema), unread]).sort_by("file")


def _sentences(lists: pa.ChunkedArray) -> pa.Array:
    """The texts of each list, each followed by one full stop and a space."""
    texts = lists.combine_chunks()
    ended = pc.binary_join_element_wise(pc.utf8_rtrim(texts.values, "."), ". ", "")
    return pc.binary_join(pa.ListArray.from_arrays(texts.offsets, ended), "")
