"""Uploads to other servers than Amazon's."""

import pytest
import s3fs

from burnsev.io.storage import Store


@pytest.mark.slow
def test_parts_have_one_length_for_r2_and_no_optional_checksum_for_google(s3):
    fs, bucket = s3
    store, sent = Store.open(f"s3://{bucket}"), []
    assert isinstance(store.fs, s3fs.S3FileSystem)
    store.fs.s3.meta.events.register("before-send.s3.UploadPart", lambda request, **_: sent.append(request))
    store.write("big.tif", (bytes([n]) * (3_000_001 + n) for n in range(14)))
    lengths = [int(request.headers["Content-Length"]) for request in sent]
    assert lengths[:2] == [16 << 20] * 2 and sum(lengths) == fs.size(f"{bucket}/big.tif")
    assert not [name for request in sent for name in request.headers if "checksum" in name.lower()]
