"""Simulated SINEX files, in the format's columns."""

OPEN = "00:000:00000"


def solution(code, marker_m, epoch, span=None, velocity=None, number=1):
    """Its lines by block."""
    values = [(f"STA{axis}", "m", value) for axis, value in zip("XYZ", marker_m, strict=True)]
    values += [(f"VEL{axis}", "m/y", value) for axis, value in zip("XYZ", velocity or (), strict=False)]
    return {
        "SOLUTION/EPOCHS": [f" {code}  A {number:4} P {' '.join(span or (epoch, epoch))} {epoch}"],
        "SOLUTION/ESTIMATE": [
            f"     1 {kind:6} {code}  A {number:4} {epoch} {unit:4} 2 {value:21.14e} 1.00000e-03"
            for kind, unit, value in values
        ],
    }


def equipment(code, antenna, offset_m, axes="UNE", since=OPEN):
    opening = f" {code}  A ---- P {since} {OPEN}"
    return {
        "SITE/ANTENNA": [f"{opening} {antenna:20} 12345"],
        "SITE/ECCENTRICITY": [f"{opening} {axes}" + "".join(f" {value:8.4f}" for value in offset_m)],
    }


def sinex(*parts):
    lines = [f"%=SNX 2.02 ABC {OPEN} ABC {OPEN} {OPEN} P     3 2 S"]
    for block in sorted({block for part in parts for block in part}):
        lines += [
            f"+{block}",
            "*a heading",
            *(line for part in parts for line in part.get(block, ())),
            f"-{block}",
        ]
    return [*lines, "%ENDSNX"]
