"""The same annotations in every format, written from the formats' descriptions.

A writer takes rows of start, end, seconds and label. Start and end are what the clock showed.
"""

from datetime import datetime, timedelta

from tests.recordings import builders


def shown(start, rows, change=None):
    """Put rows of onset, duration and label on a clock that jumps by `change`: (second, hours)."""

    def clock(second):
        jump = change[1] if change and second >= change[0] else 0
        return start + timedelta(hours=jump, seconds=second)

    return [(clock(at), clock(at + seconds), seconds, label) for at, seconds, label in rows]


def lines(head, form, rows, **more):
    body = (form.format(a=a, b=b, s=seconds, x=label, **more) for a, b, seconds, label in rows)
    return "".join(f"{line}\n" for line in (head, *body) if line)


def domino(rows):
    head = "Signal ID: FlowD\\flow\nStart Time: unknown\nUnit: s\nSignal Type: Impuls\n"
    return lines(head, "{a:%d.%m.%Y %H:%M:%S},000-{b:%H:%M:%S},000; {s};{x}; N2", rows)


def noxturnal(rows):
    head = "Start Time,End Time,Event,Duration\n[],[],[],[s]"
    return lines(head, "{a:%Y-%m-%d %H:%M:%S},{b:%Y-%m-%d %H:%M:%S},{x},{s}", rows)


def remlogic(rows):
    head = "RemLogic Event Export\n\nTime [hh:mm:ss]\tEvent\tDuration[s]"
    return lines(head, "{a:%H:%M:%S}\t{x}\t{s}", rows)


def remlogic_xml(rows, types=""):
    fields = {
        "Type": "{x}",
        "StartTime": "{a:%Y-%m-%dT%H:%M:%S.%f}",
        "StopTime": "{b:%Y-%m-%dT%H:%M:%S.%f}",
    }
    event = "".join(f'<{tag} dt:dt="string">{text}</{tag}>' for tag, text in fields.items())
    root = '<EventExport xmlns:dt="urn:schemas-microsoft-com:datatypes">'
    head = f"{root}<EventTypes><EventType>{types}</EventType></EventTypes><Events>"
    return lines(head, f"<Event>{event}</Event>", rows) + "</Events></EventExport>"


def polyman(rows, start, header=True):
    body = (
        f"{a:%d.%m.%y, %H.%M.%S}, {(a - start).total_seconds():g}, {seconds}, {label}, Flow\n"
        for a, _, seconds, label in rows
    )
    return "Date, Time, Recording onset, Duration, Annotation, Linked channel\n" * header + "".join(
        body
    )


def luna(rows):
    return lines("", "{x}\t.\t.\t{a:%H:%M:%S}\t{b:%H:%M:%S}\t.", rows)


def ucddb(rows):
    return builders.ucddb(
        *((f"{a:%H:%M:%S}", x.replace(" ", "-") + " ", "", s) for a, _, s, x in rows)
    )


def oscar(rows):
    return builders.oscar(*((b.isoformat(), label, seconds) for _, b, seconds, label in rows))


def table(rows):
    return lines("start,end,type", "{a:%Y-%m-%d %H:%M:%S},{b:%Y-%m-%d %H:%M:%S},{x}", rows)


def table_with_dates(rows):
    return lines("Date,Time,Duration,Event", "{a:%Y-%m-%d},{a:%I:%M:%S %p},{s},{x}", rows)


#: The formats whose times are by the clock, with the endings of their files.
BY_CLOCK = {
    domino: ".txt",
    noxturnal: ".csv",
    remlogic: ".txt",
    remlogic_xml: ".xml",
    luna: ".annot",
    ucddb: "_respevt.txt",
    oscar: ".csv",
    table: ".csv",
    table_with_dates: ".csv",
}


def in_seconds(rows, start: datetime):
    return [((a - start).total_seconds(), seconds, label) for a, _, seconds, label in rows]


def sleepware(rows, start):
    events = (
        f'<Event Type="{x}" Start="{at}" Duration="{s}"/>\n' for at, s, x in in_seconds(rows, start)
    )
    scoring = f"<ScoringData><Events>\n{''.join(events)}</Events></ScoringData>"
    return f"<PatientStudy>{scoring}</PatientStudy>"


#: Three apneas, wake and sleep in the ten minutes from 23:57 on 2 March 2024.
THREE = [(100, 120, "obstructive"), (170, 190, "central"), (400, 425, "mixed")]
TIMES = [
    (datetime(2024, 3, 2, 23, 58, 40), datetime(2024, 3, 2, 23, 59)),
    (datetime(2024, 3, 2, 23, 59, 50), datetime(2024, 3, 3, 0, 0, 10)),
    (datetime(2024, 3, 3, 0, 3, 40), datetime(2024, 3, 3, 0, 4, 5)),
    (datetime(2024, 3, 2, 23, 57), datetime(2024, 3, 2, 23, 58)),
    (datetime(2024, 3, 2, 23, 58), datetime(2024, 3, 3, 0, 7)),
]
