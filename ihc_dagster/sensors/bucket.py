"""Feeds a dataset from an inbox at an fsspec address, such as a folder in an S3 bucket.

Nothing there is moved, written or locked, so permission to list and read is enough. The store remembers which
objects it has dealt with.
"""

import time
from collections.abc import Iterator

from ihc_dagster.errors import HeldError, InputError, TransferError
from ihc_dagster.sensors.feeder import UNFINISHED, in_name_order
from ihc_dagster.service import DatasetService, Delivery
from ihc_dagster.settings.config import Config
from ihc_dagster.tables.remote import Address, RemoteFile, list_folder


def take_objects(service: DatasetService, config: Config, inbox: Address) -> Iterator[str]:
    """Ingest the objects that are new or were written again, in the order of their names.

    One that cannot be downloaded holds up those after it, or they would overtake it. The next tick tries it
    again.
    """
    try:
        with service.recording_refusal(str(inbox)):
            listed = [file for file in list_folder(inbox) if not UNFINISHED.search(file.address.name)]
    except InputError as error:
        yield f"Not taken: {error}"
        return
    service.settle_inbox(str(inbox), [str(file.address) for file in listed])
    with service.reading() as reader:
        known_versions = reader.object_versions()
        confirmed = {notice.kept_at for notice in reader.confirmed_snapshots()}

    for file in sorted(listed, key=lambda file: in_name_order(file.address.name)):
        address = str(file.address)
        if known_versions.get(address) == file.version and address not in confirmed:
            continue
        # S3 shows only whole objects, but other file systems show one that is still being written.
        if 0 <= time.time() - file.modified_ns / 1e9 < config.settle_seconds:
            yield f"Waiting until {file.address.name} is complete."
            return
        try:
            yield _take(service, config, file)
        except TransferError as error:
            if address not in confirmed:  # A refusal would end the confirmation.
                service.record_refusal(address, error, file.address)
            yield f"Not taken yet: {error}"
            return


def _take(service: DatasetService, config: Config, file: RemoteFile) -> str:
    try:
        report = service.ingest([Delivery.of_file(file.address, config.read_options)], config)
        message = " ".join(report.lines + report.notes)
    except TransferError:
        raise
    except InputError as error:
        service.record_refusal(str(file.address), error, file.address)
        message = f"{'Held' if isinstance(error, HeldError) else 'Refused'}: {error}"
    # After a crash just before this, the object is known by its digest and is not taken twice.
    service.record_object(str(file.address), file.version)
    return message
