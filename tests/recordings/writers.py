"""Small recordings in the amplifiers' formats."""

import struct

import mne
import numpy as np
import pandas as pd

NAMES = ["Fp1", "Fp2", "F3", "F4", "C3", "Cz", "C4", "P3", "P4", "O1", "O2", "Pz"]
EVENTS = {200: 1, 500: 2, 800: 1}


def noise_uv(n_channels=4, n_times=1280, seed=0):
    """Whole microvolts, which every format holds exactly."""
    return np.random.default_rng(seed).normal(0, 20, (n_channels, n_times)).round()


def codes(n_times=1280, events=EVENTS):
    line = np.zeros(n_times, int)
    for sample, code in events.items():
        line[sample : sample + 3] = code
    return line


def windows(samples_uv, starts=EVENTS, n_times=128):
    return np.stack([samples_uv[:, start : start + n_times] for start in starts]) * 1e-6


def as_raw(samples_uv, sfreq=128, names=NAMES, events=EVENTS, first_samp=0):
    info = mne.create_info(list(names[: len(samples_uv)]), sfreq, "eeg")
    raw = mne.io.RawArray(samples_uv * 1e-6, info, first_samp, verbose="error")
    return raw.set_annotations(mne.Annotations(np.array(list(events)) / sfreq, 0, list(map(str, events.values()))))


def write_fif(path, samples_uv, **layout):
    as_raw(samples_uv, **layout).save(path, verbose="error")
    return path


def write_text(path, samples_uv, times=None, events=EVENTS):
    n_times = samples_uv.shape[1]
    table = pd.DataFrame(samples_uv.T, columns=NAMES[: len(samples_uv)])
    table.insert(0, "timestamps", np.round(5000 + np.arange(n_times) / 128, 3) if times is None else times)
    table.assign(Marker=codes(n_times, events)).to_csv(path, index=False)
    return path


def write_edf(path, samples_uv, status, sfreq=128, names=NAMES, unit="uV", trigger="Status", reserved=""):
    """EDF or BDF, by the ending, with a trigger channel and records of one second."""
    width = 3 if path.suffix == ".bdf" else 2
    rows = np.vstack([samples_uv, status]).astype("<i4")
    n, top = len(rows), 2 ** (8 * width - 1)

    def field(size, *values):
        return "".join(f"{value:<{size}}" for value in values).encode()

    header = b"\xffBIOSEMI" if width == 3 else field(8, 0)
    header += field(80, "X", "X") + field(8, "01.01.20", "00.00.00", 256 * (n + 1)) + field(44, reserved)
    header += field(8, rows.shape[1] // sfreq, 1) + field(4, n) + field(16, *names[: n - 1], trigger)
    header += field(80, "") * n + field(8, unit) * n
    header += (field(8, -top) * n + field(8, top - 1) * n) * 2 + field(80, "") * n + field(8, sfreq) * n
    records = np.ascontiguousarray(rows.reshape(n, -1, sfreq).transpose(1, 0, 2))
    path.write_bytes(header + field(32, "") * n + records.view(np.uint8).reshape(-1, 4)[:, :width].tobytes())
    return path


def write_discontinuous(path, samples_uv, starts_s, notes):
    """EDF+D or BDF+D, whose records start at `starts_s`. `notes` has the text at each time."""
    width, kind = (3, "BDF") if path.suffix == ".bdf" else (2, "EDF")
    texts = [f"+{start}\x14\x14\0" for start in starts_s]
    for time_s, text in notes.items():
        texts[np.searchsorted(starts_s, time_s, "right") - 1] += f"+{time_s}\x14{text}\x14\0"
    stored = np.frombuffer(b"".join(text.encode().ljust(128 * width, b"\0") for text in texts), np.uint8)
    line = stored.reshape(-1, width) @ 256 ** np.arange(width)
    return write_edf(path, samples_uv, line, trigger=f"{kind} Annotations", reserved=f"{kind}+D")


def write_gdf(path, samples_uv, event_table=b""):
    """GDF 1, of four channels and ten seconds."""

    def each(form, *values):
        return b"".join(struct.pack(f"<{form}", value) * 4 for value in values)

    header = b"GDF 1.25" + b"X X".ljust(160) + b"2020010100000000" + struct.pack("<q44xqIII", 1280, 10, 1, 1, 4)
    header += b"".join(name.encode().ljust(16) for name in NAMES[:4]) + b" " * 320 + b"uV      " * 4
    header += each("d", -1000, 1000) + each("q", -1000, 1000) + b" " * 320 + each("i", 128, 3) + bytes(128)
    records = samples_uv.reshape(4, 10, 128).transpose(1, 0, 2).astype("<i2").tobytes()
    path.write_bytes(header + records + event_table)
    return path


def write_xdf(path, streams, closed=True):
    """Each stream has `stamps`, `values` (time, channel) or texts, the fields of its header, and a clock `offset`."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, stream in enumerate(streams, 1):
        fields, which = dict(stream), struct.pack("<I", number)
        stamps, values, offset = fields.pop("stamps"), fields.pop("values"), fields.pop("offset", 0)
        if isinstance(values[0], str):
            fields = {"nominal_srate": 0} | fields | {"channel_format": "string", "channel_count": 1}
            rows = [struct.pack("<BB", 1, len(text)) + text.encode() for text in values]
        else:
            fields |= {"channel_format": "float32", "channel_count": len(values[0])}
            rows = [np.asarray(row, "<f4").tobytes() for row in values]
        header = "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())
        samples = b"".join(struct.pack("<Bd", 8, stamp) + row for stamp, row in zip(stamps, rows, strict=True))
        content += chunk(2, which + f"<info>{header}</info>".encode())
        content += chunk(3, which + struct.pack("<BI", 4, len(rows)) + samples)
        content += b"".join(chunk(4, which + struct.pack("<dd", stamps[0] + at, offset)) for at in (0, 5, 10))
        content += chunk(6, which + f"<info><sample_count>{len(rows)}</sample_count></info>".encode()) * closed
    path.write_bytes(content)
    return path


def described(names, unit="microvolts"):
    """The `desc` of an XDF stream."""
    channels = "".join(f"<channel><label>{name}</label><unit>{unit}</unit></channel>" for name in names)
    return f"<channels>{channels}</channels>"


def write_bids(root, events, channels=None):
    """A BIDS folder with these tables, written with commas. Returns where its one recording goes, less the ending."""
    (folder := root / "sub-01/eeg").mkdir(parents=True)
    (root / "dataset_description.json").write_text('{"Name": "a"}')
    for name, table in (("events", events), ("channels", channels)):
        if table:
            (folder / f"sub-01_task-a_{name}.tsv").write_text(table.replace(",", "\t"))
    return folder / "sub-01_task-a_eeg"


def write_brainvision(path, samples_uv, more_marks=()):
    channels = "".join(f"Ch{n}={name},,1,µV\n" for n, name in enumerate(NAMES[: len(samples_uv)], 1))
    common = f"\n[Common Infos]\nCodepage=UTF-8\nDataFile={path.stem}.eeg\n"
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile={path.stem}.vmrk\n"
        f"DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels={len(samples_uv)}\n"
        f"SamplingInterval=7812.5\n\n[Binary Infos]\nBinaryFormat=INT_16\n\n[Channel Infos]\n{channels}",
        "utf-8",
    )
    marks = "".join(f"Mk{n}=Stimulus,S{code:3},{at + 1},1,0\n" for n, (at, code) in enumerate(EVENTS.items(), 1))
    marks += "".join(f"Mk{n}={mark}\n" for n, mark in enumerate(more_marks, len(EVENTS) + 1))
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}\n[Marker Infos]\n{marks}"
    )
    path.with_suffix(".eeg").write_bytes(samples_uv.T.astype("<i2").tobytes())
    return path


def cut_short(path, n_bytes):
    path.write_bytes(path.read_bytes()[:-n_bytes])
