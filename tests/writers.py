"""Files in the layouts of real downloads, written around known signals."""

import pickle
import re
import struct
from datetime import datetime, timedelta

import edfio
import numpy as np
from builders import beat_times, ecg

START = datetime(2018, 3, 4, 10, 0, 0)


def session(rate, rates, seconds, seed):
    """An ECG in mV whose heart rate takes each of ``rates`` for ``seconds`` in turn."""
    return np.concatenate(
        [
            ecg(beat_times(seconds, bpm + seed % 5, 31 * seed + k), rate, seconds, seed=seed)
            for k, bpm in enumerate(rates)
        ]
    )


def write_edf(path, samples, rate, label="ECG", unit="mV", start=START, extra=(), annotations=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    signal = edfio.EdfSignal(samples, rate, label=label, physical_dimension=unit)
    recording = edfio.Recording(startdate=start.date())
    edfio.Edf(
        [*extra, signal], recording=recording, starttime=start.time(), annotations=annotations
    ).write(path)
    return path


def write_poly5(path, channels, rate, version=204, start=START, per_block=16, gain=2.0):
    """Each row of ``channels`` is stored divided by ``gain``, which the descriptors undo."""
    count, total = channels.shape
    blocks = -(-total // per_block)
    when = (start.year, start.month, start.day, 0, start.hour, start.minute, start.second)
    signature = (
        b"POLY SAMPLE FILE" + b" " * (version - 203) + b"version %.2f\r\n\x1a" % (version / 100)
    )
    head = struct.pack(
        "<h81phhBhi4x7hiHHh64x",
        version,
        b"test",
        rate,
        rate,
        0,
        2 * count,
        total,
        *when,
        blocks,
        per_block,
        per_block * count * 4,
        0,
    )
    for index in range(count):
        for half in (b"(Lo) ", b"(Hi) "):
            head += struct.pack(
                "<41p4x11p4fhh60x",
                half + b"In %d" % index,
                b"\xb5V",
                0,
                1000 * gain,
                0,
                1000,
                index,
                0,
            )
    layout = np.zeros(
        blocks, [("index", "<i4"), ("head", "V82"), ("frames", "<f4", (per_block, count))]
    )
    layout["index"] = np.arange(blocks) * per_block
    padded = np.pad(channels / gain, ((0, 0), (0, blocks * per_block - total)))
    layout["frames"] = padded.T.reshape(blocks, per_block, count)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(signature + head + layout.tobytes())
    return path


def python2_pickle(value):
    """Pickle dicts, text and arrays opcode by opcode, as Python 2 and numpy 1 did."""

    def dump(item):
        if isinstance(item, dict):
            return b"}(" + b"".join(dump(k) + dump(v) for k, v in item.items()) + b"u"
        if isinstance(item, tuple):
            return b"(" + b"".join(map(dump, item)) + b"t"
        if isinstance(item, str | bytes):
            data = item.encode() if isinstance(item, str) else item
            return b"T" + struct.pack("<i", len(data)) + data
        if isinstance(item, np.ndarray):
            kind = (
                b"cnumpy\ndtype\n"
                + dump((item.dtype.str[1:], 0, 1))
                + b"R"
                + dump((3, "<", None, None, None, -1, -1, 0))
                + b"b"
            )
            empty = (
                b"cnumpy.core.multiarray\n_reconstruct\n(cnumpy\nndarray\n"
                + dump((0,))
                + dump("b")
                + b"tR"
            )
            return (
                empty
                + b"("
                + dump(1)
                + dump(item.shape)
                + kind
                + b"\x89"
                + dump(item.tobytes())
                + b"tb"
            )
        return pickle.NONE if item is None else b"J" + struct.pack("<i", item)

    return b"\x80\x02" + dump(value) + b"."


WESAD_CODES = (0, 1, 2, 6, 3, 4, 0, 4)


def write_wesad(root, subjects=(2, 3, 10), seconds=40, dump=python2_pickle):
    written = {}
    for number in subjects:
        samples = session(700, [92 if code == 2 else 68 for code in WESAD_CODES], seconds, number)
        chest = {
            "ECG": samples[:, None],
            "Resp": np.sin(np.arange(len(samples)) / 450)[:, None],
            "Temp": np.zeros((9, 1), "f4"),
        }
        label = np.repeat(np.array(WESAD_CODES, "i4"), 700 * seconds)
        file = root / "WESAD" / f"S{number}" / f"S{number}.pkl"
        file.parent.mkdir(parents=True)
        file.write_bytes(
            dump({"subject": f"S{number}", "label": label, "signal": {"chest": chest, "wrist": {}}})
        )
        file.with_name(f"._S{number}.pkl").write_bytes(b"\x00\x05\x16\x07")
        written[f"S{number}"] = samples
    return written


def write_swell(root, table=True, minutes=5, rate=128):
    """Participants 1, 10 and 19, and the excluded 23, with the download's odd names."""
    folder = root / "0 - Raw data" / "D - Physiology - raw data" / "Mobi signals _raw and filtered_"
    rows, written = ["PP,C,Condition,timestamp,HR,RMSSD,SCL,,,,,"], {}
    for person, order in ((1, "NTI"), (10, "NIT"), (19, "NIT"), (23, "N")):
        for block, letter in enumerate(order, 1):
            start = datetime(2012, 9, 18, 9 + block, 0, 20)
            samples = session(
                rate,
                [65, 65] + [70 if letter == "N" else 85] * (minutes - 2),
                60,
                person * 3 + block,
            )
            channels = np.zeros((8, len(samples)))
            channels[5], channels[7] = 1000 * samples, np.abs(1000 * samples)
            name = f"pp{person}_18-9-2012{'-' if person == 10 else '_'}c{block}.S00"
            write_poly5(folder / name, channels, rate, 203 + block % 2, start)
            written[f"pp{person}_c{block}"] = samples
            for minute, state in ((1, "R"), (3, letter), (4, letter), (5, letter), (6, letter)):
                rows.append(
                    f"PP{person},{block},{state},20120918T{9 + block}{minute:02}00000,999,999,80"
                )
    write_poly5(folder / "pp23_1-11-2012_c2_cont.S00", channels[:, :500], rate)
    rows.append("PP1,1,N,20120918T080000000,70,0.05,80,,,,,a stray row")
    if table:
        (root / "D - Physiology features (HR_HRV_SCL - final).csv").write_text("\n".join(rows))
    return written


LAB = ("Sitting", "TA", "Recov1", "Pasat", "Lying_supine", "Dishes", "TA_repeat", "Treadmill2")


def write_lab_cohort(
    root, subjects=("30100", "30101", "30102"), rate=250, spelling="%Y-%m-%d %H:%M:%S"
):
    rows, written = ["Subject_ID\tCategory\tCode\tLabelStart\tLabelEnd"], {}
    for seed, subject in enumerate(subjects):
        written[subject] = session(
            rate, [88 if name[:2] in ("TA", "Pa") else 68 for name in LAB], 50, seed
        )
        write_edf(
            root / "1000" / "part_1" / f"{subject}_LAB_Conditions_ECG.edf",
            written[subject],
            rate,
            "Signal",
        )
        for code, name in enumerate(LAB):
            start, stop = (
                f"{START + timedelta(seconds=50 * code + s):{spelling}}" for s in (2, 48)
            )
            rows.append(f"{subject}\t{name}\t{code}\t{start}\t{stop}")
    (root / "TimeStamps_Merged.txt").write_text("\n".join(rows) + "\n")
    return written


def e4_text(start, times):
    """An ``IBI.csv`` with beats at ``times`` after ``start`` (Unix seconds), in steps of 1/64 s."""
    times = np.rint(np.asarray(times) * 64) / 64
    rows = [
        f"{end:.6f},{step:.6f}"
        for end, step in zip(times[1:], np.diff(times), strict=True)
        if step < 2
    ]
    return "\n".join([f"{start:.6f}, IBI", *rows]) + "\n"


def write_rr_cohort(root, subjects=4):
    """A manifest over RR lists, with rest and stress in each file."""
    root.mkdir(parents=True, exist_ok=True)
    rows = ["subject,file,state,condition,start,stop,score"]
    for person in range(subjects):
        times = np.r_[beat_times(100, 65 + person, person), 99.5 + beat_times(105, 85, person + 50)]
        (root / f"r{person}.txt").write_text(
            "\n".join(f"{1000 * step:.0f}" for step in np.diff(times))
        )
        rows += [
            f"0{person},r{person}.txt,rest,repos,0,90.5,2",
            f"0{person},r{person}.txt,stress,épreuve,1:45,3:15,7.5",
        ]
    (root / "manifest.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")
    return root / "manifest.csv"


# Ways in which people save a comma-separated table.
SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "code page": lambda text: text.encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "spaces": lambda text: text.replace(",", " , ").replace("\n", " \n ").encode(),
    "blank rows": lambda text: (
        "\n" + text.replace("\n", "\n\n" + "," * text.split("\n")[0].count(",") + "\n")
    ).encode(),
    "title": lambda text: ("Study export, März 2024\n\n" + text).encode(),
    "upper case": lambda text: text.upper().encode(),
    "semicolons": lambda text: re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";")).encode(),
}
