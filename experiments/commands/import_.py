"""`isac import`: another tool's raw samples or Wi-Fi log, in a form that replays."""

from pathlib import Path
from typing import Annotated

import typer

_USUAL_SYMBOLS = 64


def import_(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="One file with every channel, or one for each in the order of rx_channels: "
            ".cfile, .cf32, .sc16, .cs8, .cu8, .wav, .csv, .npy, .mat and their kin. Or one Wi-Fi "
            "log: Intel 5300, Atheros, Nexmon, ESP32 or PicoScenes.",
        ),
    ],
    out: Annotated[
        Path, typer.Option(metavar="NAME", help="The new SigMF recording, or for Wi-Fi a .npz.")
    ],
    experiment: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="What was sent, at which rate and frequency. For Wi-Fi, the array."
        ),
    ] = None,
    datatype: Annotated[
        str | None,
        typer.Option(
            metavar="TYPE", help="cf32_le, ci16_le, ci8, cu8 and so on, if the name does not tell."
        ),
    ] = None,
    variable: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The samples' array, if a .mat or .npz has several."),
    ] = None,
    carrier: Annotated[
        str | None, typer.Option(metavar="HZ", help="For a Wi-Fi log that does not state it.")
    ] = None,
    sender: Annotated[
        str | None, typer.Option(metavar="MAC", help="For Wi-Fi. [default: the busiest]")
    ] = None,
    stream: Annotated[
        int | None, typer.Option(metavar="N", help="For Wi-Fi: the spatial stream. [default: 0]")
    ] = None,
    packet_rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="For a Wi-Fi log with no time stamps.")
    ] = None,
) -> None:
    """Turn another tool's raw samples into a recording, or a Wi-Fi log into a cube file."""
    import shlex

    from experiments._console.terminal import say
    from experiments._console.wording import counted
    from experiments.importing import import_samples, import_wifi
    from testbed import InputError
    from testbed.support.units import read_quantity
    from testbed.wifi import tool_of

    for_wifi = any(each is not None for each in (carrier, sender, stream, packet_rate))
    is_cube = experiment is None and out.suffix.lower() in (".npz", ".mat")
    if for_wifi or is_cube or (not datatype and tool_of(files[0])):
        if len(files) > 1 or datatype or variable:
            raise InputError("A Wi-Fi log is imported by itself, with no --datatype or --variable.")
        cube, notes = import_wifi(
            files[0],
            out=out,
            carrier_hz=None if carrier is None else read_quantity("carrier_hz", carrier),
            sender=sender,
            stream=stream or 0,
            packet_rate_hz=packet_rate,
            experiment=experiment,
        )
        for note in notes:
            say(note)
        sizes = map(counted, cube.z.shape, ("antenna", "subcarrier", "packet"))
        say(f"Wrote {out}: {', '.join(sizes)}, at {cube.grid.carrier_hz / 1e6:g} MHz.")
        if cube.z.shape[2] >= _USUAL_SYMBOLS:
            say(
                f"`isac replay {shlex.quote(str(out))} --symbols {_USUAL_SYMBOLS} --objects` "
                "follows what moves."
            )
        return
    if experiment is None:
        raise InputError("Raw samples need --experiment, the file that says what was sent.")
    done = import_samples(
        files, experiment=experiment, out=out, datatype=datatype, variable=variable
    )
    for note in done.notes:
        say(note)
    say(
        f"Wrote {done.path}: {counted(done.channels, 'channel')} of {done.count:,} samples, as "
        f"{done.datatype}.\n`isac replay {shlex.quote(str(done.path.with_suffix('')))}` "
        "processes them."
    )
