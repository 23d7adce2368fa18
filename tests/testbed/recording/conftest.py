import hashlib
import json

import numpy as np
import pytest


@pytest.fixture(scope="session")
def samples():
    """Three channels that every datatype holds exactly."""
    return (np.random.default_rng(0).integers(-128, 128, (3, 400)) / 128).view(complex)


@pytest.fixture(scope="session")
def write_sigmf():
    """Write a pair straight from the specification, with none of the product's code."""

    def write(base, samples, datatype="cf32_le", *, captures=None, pack=None, sha=True, **extra):
        kind, bits = datatype[1], int(datatype[2:].partition("_")[0])
        values = np.stack([samples.real.T, samples.imag.T], axis=-1)
        if kind != "f":
            values = (values + (kind == "u")) * 2 ** (bits - 1)
        order = ">" if datatype.endswith("_be") else "<"
        data = values.astype(f"{order}{kind}{bits // 8}").tobytes()
        data = pack(data) if pack else data
        fields = {
            "core:version": "1.2.0",
            "core:datatype": datatype,
            "core:sample_rate": 1e6,
            "core:num_channels": len(samples),
            "core:sha512": hashlib.sha512(data).hexdigest() if sha else None,
        } | {key.replace("__", ":"): value for key, value in extra.items()}
        meta = {
            "global": {key: value for key, value in fields.items() if value is not None},
            "captures": [
                {f"core:{key}": value for key, value in capture.items()}
                for capture in ([{"sample_start": 0}] if captures is None else captures)
            ],
            "annotations": [],
        }
        base.parent.mkdir(parents=True, exist_ok=True)
        base.with_name(f"{base.name}.sigmf-data").write_bytes(data)
        path = base.with_name(f"{base.name}.sigmf-meta")
        path.write_text(json.dumps(meta))
        return path

    return write
