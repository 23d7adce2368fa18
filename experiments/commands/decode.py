"""`isac decode`: the radio of the link's user."""

from pathlib import Path
from typing import Annotated

import typer


def decode(
    recording: Annotated[
        Path, typer.Argument(metavar="RECORDING", help="A run, or SigMF from any radio.")
    ],
    experiment: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The sender's experiment. A run brings its own."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the file that was sent, if it is whole."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Receive a link as its user would: EVM, SNR, block errors, throughput, and the file.

    The status is 1 if no slot is found, or if --out is given and the file is not whole.
    """
    import json
    import os

    from experiments._console import terminal
    from experiments.link import decoding
    from testbed import IsacError
    from testbed.support.files import already_exists

    if out is not None and os.path.lexists(out):
        raise already_exists(out)
    decoded = decoding.decode(recording, experiment)
    quality, file = decoded.quality, decoded.file
    for note in decoded.notes:
        terminal.say(note)
    is_whole = file is not None and file.data is not None
    if as_json:
        about = file and {"bytes": file.size, "whole": is_whole, "missing": file.missing}
        print(json.dumps({**quality.to_dict(), "file": about}), file=terminal.out.file, flush=True)
    elif quality.blocks:
        lost = f"{quality.block_errors:,} of {quality.blocks:,} blocks"
        lines = {
            "SNR": f"{quality.snr_db:.1f} dB",
            "EVM": f"{quality.evm_percent:.1f}%",
            "block error rate": f"{quality.block_error_rate:.3g}, {lost}",
            "throughput": f"{quality.throughput_bps / 1e6:.3g} Mbit/s",
            "carrier offset": f"{quality.frequency_offset_hz / 1e3:+z.1f} kHz",
            "sample clock": f"{quality.clock_offset_ppm:+z.1f} ppm",
        }
        if file is not None:
            lines["file"] = f"{file.size:,} bytes, {'whole' if is_whole else 'not whole'}"
        terminal.out.print("\n".join(f"{name:<18}{value}" for name, value in lines.items()))
    if out is not None:
        decoded.save(out)
        terminal.say(f"Wrote {out}")
    elif not quality.blocks:
        raise IsacError(decoded.shortfall())
    elif file is not None and not is_whole:
        terminal.warn(decoded.shortfall())
