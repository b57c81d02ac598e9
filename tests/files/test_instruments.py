"""Tables in the shapes that instruments and loggers write, and with the damage that they suffer."""

import numpy as np
import pytest

from c3t_stream.errors import C3TError

SIGNAL = [0.5, -0.25, 0.75, 0.125, -0.5, 1.5, 0.25, -0.75, 1.25, 0.375, -1.5, 0.625]


def rows(pattern, values=SIGNAL, start=0):
    """{v} is the signal and {c} the same with a comma, {i} counts, and {t} is the time."""
    return "".join(
        pattern.format(i=i, t=i / 1000, ms=100 * i, v=v, c=str(v).replace(".", ","), o=40 + i % 3)
        + "\n"
        for i, v in enumerate(values, start)
    )


def beside(settings, table):
    blank = "," * settings[0].count(",")
    lines = table.splitlines()
    return "".join(f"{a},{b}\n" for a, b in zip(settings + [blank] * 99, lines, strict=False))


LVM = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nReader_Version\t2\nSeparator\tTab\n"
    "Date\t2024/03/14\nTime\t10:00:00.5\n***End_of_Header***\t\n\t\n"
)
SEGMENT = (
    "Channels\t2\t\t\nSamples\t12\t12\t\nDate\t2024/03/14\t2024/03/14\t\nY_Unit_Label\tVolts\tg\t\n"
    "X0\t{0}\t{0}\t\nDelta_X\t0.001000\t0.001000\t\n***End_of_Header***\t\t\t\n"
    "X_Value\tVoltage\tAccel\tComment\n"
)
SETTINGS = ["Record Length,12,Points", "Sample Interval,1e-3,s", ",,", "Source,CH1,", "Gain,10,"]

# The text, and the --column that it takes to get the signal.
EXPORTS = {
    "labview": (LVM + SEGMENT.format(0) + rows("\t{v}\t{o}"), "Voltage"),
    "labview with times": (LVM + SEGMENT.format(0) + rows("{t}\t{v}\t{o}"), "Voltage"),
    "labview in German": (LVM + SEGMENT.format(0).replace(".", ",") + rows("\t{c}\t{o}"), "2"),
    "labview in segments": (
        LVM
        + SEGMENT.format(0)
        + rows("\t{v}\t{o}", SIGNAL[:2])
        + "\n"
        + SEGMENT.format(1.5)
        + rows("\t{v}\t{o}", SIGNAL[2:]),
        "Voltage",
    ),
    "settings in the headings": (
        "X,CH1,Start,Increment,\nSequence,Volt,-6.0e-03,1.0e-05\n" + rows("{i},{v:e},"),
        None,
    ),
    "units under the names": ("X,CH1,\nSecond,Volt,\n" + rows("{t:e},{v:e},"), None),
    "channels by number": ("x-axis,1\nsecond,Volt\n" + rows("{t:+E},{v:+E}"), None),
    "numbers by name": ("x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t},{o},{v}"), "name:2"),
    "numbers with no units": ("x-axis,1,2\n" + rows("{t},{o},{v}"), "3"),
    "settings beside": (beside(SETTINGS, rows("{t},{v},")), "5"),
    "settings beside names": (
        beside(
            ["Record Length,12,", "Interval,CH1:0.001,", "Units,CH1:V,", "Scale,CH1:0.5,"],
            "Source,CH1\nSecond,Volt\n" + rows("{t},{v}"),
        ),
        None,
    ),
    "settings above": (
        "Record Length,Analog:12\nSample Rate,1000.0\nHorizontal Scale, 0.01\nSecond,Volt\n"
        + rows("{t},{v}"),
        None,
    ),
    "long settings above": (
        "Model,MSO\n"
        + rows("Setting {i} of many,{o}", range(30))
        + "Label,\nTIME,CH1\n"
        + rows("{t},{v}"),
        None,
    ),
    "segments above": (
        "SCOPE,6124,Waveform\nSegments,1,SegmentSize,12\nSegment,TrigTime,TimeSinceSegment1\n"
        "#1,01-Jan-2024 10:00:00,0\nTime,Ampl\n" + rows("{t},{v}"),
        None,
    ),
    "a blank row under the units": ("Time;Channel A\n(ms);(V)\n\n" + rows("{i};{c}"), "channel a"),
    "two counters": ("nr\ttime\tch1\n" + rows("{i}\t{t}\t{v}"), None),
    "four rows of headings": (
        '"TOA5","CR1000","1234"\n"TIMESTAMP","RECORD","Level"\n"TS","RN","m"\n"","","Smp"\n'
        + rows('"2024-05-01 10:00:{i:02}",{i},{v}'),
        None,
    ),
    "single quotes": (
        "'Elapsed time','MLII'\n'hh:mm:ss.mmm','mV'\n" + rows("'0:00.{i:03}',{v}"),
        "MLII",
    ),
    "a counter in quotes": ("'sample #','V5'\n" + rows("{i},{v}"), None),
    "semicolons as comments": ("; Sample Rate 1000\n; Channels 1\n" + rows("  {t}   {v} "), "2"),
    "units between spaces": ("Time (s)  Voltage (V)\n" + rows("{t}  {v}"), "Voltage"),
    "row names with no heading": ('"other" "level"\n' + rows('"{i}" {o} {v}', start=1), "level"),
    "a banner": ("Initializing SD card...\ncard initialized.\n" + rows("{ms},{v}"), "2"),
    "an arrow": (rows("10:15:{i:02}.123 -> {v}"), None),
    "an arrow and a banner": (
        "10:14:59.000 -> Sensor ready\n10:14:59.100 -> level,other\n"
        + rows("10:15:{i:02}.123 -> {v},{o}"),
        "level",
    ),
    "an arrow and spaces": (rows("10:15:{i:02}.123 -> {o} {v}"), "4"),
    "an arrow and tabs": (rows("10:15:{i:02}.123 > {o}\t{v}"), "2"),
    "brackets": (rows("[2024-05-01 10:15:{i:02}.123] {v};{o}"), "1"),
    "a time and a space": (rows("2024-05-01 10:15:{i:02} {v},{o}"), "1"),
    "a time and a tab": (rows("10:15:{i:02}\t{v}, {o}"), "1"),
    "a date, a time and spaces": ("date time level\n" + rows("2024-05-01 10:15:{i:02} {v}"), "3"),
    "tuples": (rows("({o}, {v})"), "2"),
    "labels": (rows("temp:{v},hum:{o}"), "temp"),
    "one label": (rows("Level = {v} V"), None),
    "labels and units": (rows("Humidity: {o}.00%  Air temp: {v}°C 70.70°F"), "air temp"),
    "labels between spaces": (rows("Hum: {o} Temp: {v}"), "4"),
    "labels after a time": (rows("10:15:{i:02}.123 -> X={o} Y={v} m/s^2"), "Y"),
    "labels after a counter": (rows("{ms}\ttemp={v}"), None),
    "labels on lines of their own": ("Baud rate: 9600\n" + rows(">hum:{o}\n>temp:{v}"), "temp"),
    "labels that lines share": (rows("Accel X: 1, Y: {o}\nGyro X: 2, Y: {v}\n"), "Gyro X Y"),
    "labels that change places": (
        rows("a:{v} b:{o}", SIGNAL[:6]) + rows("b:{o} a:{v}", SIGNAL[6:]),
        "a",
    ),
    "json": (rows('{{"time": "2024-05-01T10:00:{i:02}", "level": {v}, "ok": true}}'), None),
    "units": ("time,temp\n" + rows("{i} s,{v} °C"), None),
    "units alone": (rows("{v} mV"), None),
    "units with no space": ("t;U\n" + rows("{i};{c}V"), None),
    "units in a column": ("No;Value;Unit\n" + rows("{i};{c};mV"), None),
    "a note over two lines": ("t,note,v\n" + rows('{i},"one, two\nthree",{v}'), None),
    "names with numbers in them": (
        "Channel,Name,Function,Range,Gain\n101,,Temp,None,1\nScan,Time,101 (C),Alarm 101\n"
        + rows("{i},5/1/2024 10:00:{i:02}:123,{v},0"),
        "101",
    ),
    "a space after the sign": ("No.,CH1\n" + rows("{i},{v:= 7}"), None),
    "a log level": (rows("I ({ms}) sensor: temp={v}"), "temp"),
    "a program's log": (rows("2024-05-01 10:00:{i:02},123 INFO level: {v}"), None),
    "names between the values": (rows("hum,{o},temp,{v}"), "temp"),
    "a sign that ends each row": (rows("{o},{v};"), "2"),
    "a stated separator": ("sep=,\n" + beside(SETTINGS, rows("{t},{v},")), "5"),
    "T is no time": ("T,site\n" + rows("{v},A"), None),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_its_signal_and_no_warning(table, name):
    text, column = EXPORTS[name]
    assert table(text, column) == table(text.replace("\n", "\r\n"), column) == (SIGNAL, [])


@pytest.mark.parametrize("gap", [3, 1500])
@pytest.mark.parametrize(
    ("heading", "early", "late"),
    [
        ("t,a,b\n", "{i},{v},", "{i},{v},{o}"),
        ("t,a,b\n", "{i},{v}", "{i},{v},{o}"),
        ("t;a;b\n", "{i};{v};nan", "{i};{v};{o}"),
        ("", "t:{i} a:{v}", "t:{i} a:{v} b:{o}"),
    ],
)
def test_a_column_that_starts_late(table, heading, early, late, gap):
    text = heading + rows(early, [0.5] * gap) + rows(late, [0.25] * 2, gap)
    values, warnings = table(text, "all")
    np.testing.assert_array_equal(
        np.array(values)[-3:, 2], [np.nan, 40 + gap % 3, 40 + (gap + 1) % 3]
    )
    assert len(values) == gap + 2 and any("lacks a value" in each for each in warnings)
    with pytest.raises(C3TError, match=r"2 columns of numbers \('a', 'b'\)"):
        table(text)


@pytest.mark.parametrize(
    "pattern",
    [
        "2024-05-01 10:00:{i:02},{v:.3f},{o}",
        "{t:.3f};{v:+.3E}",
        '"{i}","{v:.3f}","ok"',
        "{ms} {v:.3f} {o}",
        "a:{i},b:{v:.3f}",
    ],
)
def test_wherever_the_last_row_is_cut_it_is_right_or_announced(table, pattern):
    whole, last = rows(pattern, SIGNAL[:-1]), rows(pattern, SIGNAL[-1:], 11)
    for end in range(1, len(last)):
        values, warnings = table(whole + last[:end], "2")
        assert values[:11] == SIGNAL[:11]
        assert values == SIGNAL or any("line 12" in each for each in warnings), last[:end]


@pytest.mark.parametrize("line_end", ["\n", ""])
@pytest.mark.parametrize("pattern", ["2024-05-01 10:00:{i:02},{v:.3f},{o}", "{ms},{v:.3f},{o}"])
def test_wherever_a_row_is_cut_midway_it_is_announced(table, pattern, line_end):
    lines = rows(pattern).splitlines(keepends=True)
    for end in range(1, lines[5].rindex(",")):
        text = "".join([*lines[:5], lines[5][:end] + line_end, *lines[6:]])
        try:
            values, warnings = table("time,v,other\n" + text, "v")
        except C3TError as error:
            warnings = [str(error)]
        assert any("line 7" in each for each in warnings), (lines[5][:end], values)


@pytest.mark.parametrize(
    ("text", "column", "values", "warning"),
    [
        (
            't,v,note\n0,1,ok\n1,2,"open\n2,3,ok\n3,4,shut"\n',
            None,
            [1, 2, 3, 4],
            "never closed on line 3",
        ),
        ('t,v,note\n0,1,"open\n1,2,"shut\n2,3,ok\n', None, [1, 2, 3], r"line 2 (and 1 more)"),
        ("500,04\n501,05\n", None, [500.04, 501.05], "--separator , if"),
        ("Ready\n512,30\n510,28\n", None, [512.3, 510.28], "taken as decimal marks"),
        ("1 250\n980\n1 020\n", None, [1250, 980, 1020], "read as one number"),
        ("t: 20,5\nt: 20,25\n", None, [20.5, 20.25], "taken as decimal marks"),
        ("950 mV\n1.5 V\n2 V\n", None, [0.95, 1.5, 2], "converted to V"),
        ("t,v,unit\n0,950,mV\n1,1.5,V\n", None, [0.95, 1.5], "converted to V"),
        ("v\n1\n2\n\n4\n", None, [1, 2, 4], "blank row on line 4"),
        ("t,v\n" + rows("{i},1", range(9)) + "12,2\n", None, [1] * 9 + [2], "jump in its time"),
        ("03\n1,500\n2,503\n3,506\n4,509\n", "2", [np.nan, 500, 503, 506, 509], "within a row"),
        ("x-axis,1,2\n0,5,7\n1,6,8\n", "2", [5, 6], "is number 3 (say name:2)"),
        ("t,v\n0,5\n1,6\n", "t", [0, 1], "as asked"),
        ("t,v\n0,21,5\n1,21,75\n", "2", [21, 21], "cut in two"),
        ("Rate,1000\n0,5\n1,6\n", "2", [5, 6], "taken for a heading on line 1"),
        ("t,v\n0,5\n1,6\nMax,6\n", None, [5, 6], "line 4: left out"),
        ("10:00:00 -> 5\n10:00:01 -> Retry\n10:00:02 -> 6\n", None, [5, 6], "line 2: left out"),
        (
            "t,a,b\n0,1,warm\n1,5,warm\n2,3,warm\n3,4,7\n4,2,8\n",
            None,
            [1, 5, 3, 4, 2],
            "and numbers",
        ),
        ("sensor,v\n" + "temp,20\nhum,40\n" * 3, None, [20, 40] * 3, "their rows are mixed"),
        ("Aika,Tila\n0,on\n1,on\n2,on\n", None, [0, 1, 2], "may have a time axis"),
        ("500,21;\n501,22;\n", None, [500.21, 501.22], "taken as decimal marks"),
        ("1\n2\nSensor timed out\n3\n", None, [1, 2, 3], "line 3: left out"),
        ("t,v\n0,1\n1,OL\n", None, [1, np.nan], "lacks a value on line 3"),
        ("a,b\n1,5\n2,6\n,\n0,7\n", "b", [5, 6, 7], "blank row on line 4"),
        ("a,b\n1,5\n#2,6\n0,7\n", "b", [5, 7], "marked as a comment on line 3"),
        ("0,A1F\n1,B2C\n2,C07\n", None, [0, 1, 2], "may have a time axis"),
        ("f\n10000000.01\n10000000.02\n", None, [1e7, 1e7], "can hardly tell apart"),
    ],
)
def test_a_doubt_is_announced(table, text, column, values, warning):
    found, warnings = table(text, column)
    np.testing.assert_allclose(found, values, 1e-6)
    assert len(warnings) == 1 and warning in warnings[0], warnings


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("x-axis,1,2\n" + rows("{t},{v},{o}"), "1", "number:1.*headed '1', which is number 2"),
        (beside(SETTINGS, rows("{t},{v},")), None, r"2 columns of numbers \(4, 5\)"),
        ("Starting...\n0,500\n100,503\n200,506\n", None, "2 columns of numbers"),
        ("millis,state\n0,on\n10,off\n20,on\n", None, "but that of its time or index, 'millis'"),
        ("x,y,z\n" + rows("{v},{o},{v}"), None, "3 columns of numbers"),
        ("#\n" * 1001 + "1\n2\n", None, "1,000 lines.*--first-row"),
        ("t,a,b\n0,1,2\n1,3,4\nt,b,a\n2,5,6\n", "a", "line 4: 'b' is not a number"),
        ("20 °C\n21 °C\n70 °F\n", None, "line 3: '70 °F' is not in °C"),
        (rows("Hum: {o} Temp: {v}"), "1", "numbered 2, 4"),
    ],
)
def test_a_refusal_names_its_cause(table, text, column, cause):
    with pytest.raises(C3TError, match=cause):
        table(text, column)


@pytest.mark.parametrize(
    ("text", "hints", "values"),
    [
        ("500,04\n501,05\n", {"separator": ","}, [[500, 4], [501, 5]]),
        ("500,04\n501,05\n", {"decimal": "."}, [[500, 4], [501, 5]]),
        ("1,5\n2,25\n", {"decimal": "comma"}, [1.5, 2.25]),
        ("level\n1,250\n2,500\n", {"decimal": ","}, [1.25, 2.5]),
        ("level\n1,250\n2,500\n", {"decimal": "point"}, [1250, 2500]),
        ("1.250;3\n2.500;4\n", {"decimal": ","}, [[1250, 3], [2500, 4]]),
        ("1:2\n3:4\n", {"separator": ":"}, [[1, 2], [3, 4]]),
        ("1 250\n2 500\n", {"separator": "tab"}, [1250, 2500]),
        ("7,8\n9,9\na,b\n1,2\n3,4\n", {"first_row": 4}, [[1, 2], [3, 4]]),
        ("#\n" * 3000 + "v\n1\n2\n", {"first_row": 3002}, [1, 2]),
        ("#\n" * 3000 + "v\n1\n2\n", {"first_row": 3001}, [1, 2]),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_the_flags_settle_it(table, text, hints, values):
    assert table(text, "all", **hints) == (values, [])
