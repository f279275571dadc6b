"""State as format version 1 has it. Every release must load this: never edit it to suit the code."""

import io
import json
import zipfile

import numpy as np

NS = 1_394_949_900 * 10**9  # 2024-03-20 06:05:00
SECONDS = 1_394_949_900.0
SITE_M = [-1_132_915.0, 6_092_529.0, 1_504_633.0]
PAIR = 55 * 320 + 87  # GPS C1W with C2W
KLOBUCHAR = [1e-8, 0, -6e-8, 0, 9e4, 0, -2e5, 0]

_ARC = {"keys": np.array([5 * 320**4 + 35 * 320**3 + 87 * 320**2 + PAIR]), "arc": np.array([7])}
_STATION = {
    "stated": {"antenna_type": "TRM57971.00", "antenna_enu_m": [0, 0, 0.1]},
    "locator": {
        "site_m": np.array(SITE_M), "last_fix_ns": NS,
        "survey": {
            "ecef_m": np.array(SITE_M), "sigma_m": 0.9, "span_s": 7200.0, "information": np.eye(3),
            "fixes": 90.0, "last_ns": NS,
        },
    },
    "arcs": {
        "last_arc": 7, "last_s": SECONDS, "interval_s": 30.0, "step_m": 0.0,
        "signals": _ARC | {"epochs": np.array([9]), "issue": np.array([1])} | dict.fromkeys(
            ("seen_s", "began_s", "good_code_s", "repair1_m", "repair2_m", "divergence_m", "free_m",
             "free_rate", "wide_lane", "range_m", "free_scale", "wide_scale", "range_scale"),
            np.ones(1),
        ),
    },
    "tec": {
        "levels": _ARC | dict.fromkeys(("weight", "level_tecu", "seen_s"), np.ones(1)),
        "receiver_biases": {
            "keys": [PAIR * 1000 + 500], "hours": [[NS - 300 * 10**9, 10]], "normals": np.ones((1, 2, 2)),
            "bias_tecu": np.array([4.0]), "sigma_tecu": np.array([2.0]), "since_ns": NS,
        },
    },
}  # fmt: skip

_SAMPLES = {"times_ns": [NS], "counts": [1], "keys": np.array([5 * 320 + 35]), "code_m": np.array([2.1e7])}
_TRACK = {
    "window": {
        "start_utc_ns": NS - 180 * 10**9,
        "marks": _SAMPLES,
        "parabolas": _SAMPLES,
        "seconds": _SAMPLES,
    },
    "days": [{"mjd": 60389, "position_m": SITE_M, "codes": {"GPS L3P": ["GPS P1", "GPS P2"]}}],
}

_FILTER = {
    "time_ns": NS, "position_walk_m2_per_s": 1e-11, "issue": np.zeros(500, np.int64), "age_s": 7200.0,
    "worst_walk": 2.0, "clock": {"noisier": 1.0, "jumped": False},
    "scales": {"factors": np.ones((3, 5)), "trend": np.zeros(500), "walk": 1.0},
    "states": {
        "keys": np.arange(8), "mean": np.full(8, 0.25), "covariance": np.eye(8) / 1e4, "reference_pair": PAIR,
        **dict.fromkeys(("seen_s", "code_spread_m", "bias_m", "offset_m"), np.zeros(500)),
        **dict.fromkeys(("arc", "pair"), np.zeros(500, np.int64)),
    },
}  # fmt: skip
_PPP = {
    "arcs_mark": [SECONDS, 7], "setup_m": np.zeros(7),
    "solver": {
        "site_m": np.array(SITE_M), "mode": "static", "filter": _FILTER, "converged": True, "biases": "none",
        "wind_up_cycles": np.zeros(500), "recovered_s": np.zeros(500), "reference": {"unchallenged_ns": NS},
        "level": {"arc": 1, "age_s": 7200.0, "lag_m": 0.0, "last_ns": NS},
        "moves": {"witness": _FILTER, "poorness": 0.0, "began_ns": NS},
    },
}  # fmt: skip

_SATELLITE_KEY = (102 << 52) + (5 << 32) + PAIR
_SET = [KLOBUCHAR, 5e-9]
_NETWORK = {
    "equipment": {"BKOK": {}, "NKAI": {}}, "satellites": 9,
    "filter": {
        "state": {
            "keys": np.array([0, (101 << 52) + PAIR, _SATELLITE_KEY]), "mean": np.array([20.0, 4, 0.1]),
            "covariance": np.eye(3) / 4,
        },
        "stations": ["BKOK"], "given": [[_SATELLITE_KEY, 3.0, 1.0, 1]],
        "activity": {
            "time_ns": NS, "stations": ["BKOK"], "places": np.array([[-0.178, 0.955, 0.237]]),
            "factors": np.ones((1, 1)), "roughness_tecu": np.array([0.2]),
        },
    },
    "roster": {"faulty": {"NKAI": [NS, 3600]}, "members": ["BKOK"], "evidence": {"BKOK": [0, 0, 0, 0, 0.5]}},
    "guests": {"NKAI": {"sums": [[PAIR, -24.0, 4.0]], "last_ns": NS}},
    "refitter": {
        "winning": True, "held": [[NS, {"refit": _SET, "extended": _SET, "issued": _SET}]],
        "stand_ins": {
            "BKOK": {
                "time_ns": NS, "seen_s": np.zeros(500), "direction": np.zeros((500, 3)),
                "records": {"refit": [4.0, 0.1, 3.0]},
            }
        },
    },
    "refit": {
        "time_ns": NS, "coefficients": KLOBUCHAR, "source": "refit", "extended": _SET, "rays": 9,
        "errors": {"refit": [1.0, 2.0], "broadcast": [float("nan")] * 2, "extended": [1.0, 2.0]},
    },
}  # fmt: skip

_NAVIGATION = {
    "kepler": [{
        "sat": 5, "message": "LNAV", "toc_ns": NS, "toe_ns": NS, "transmitted_ns": None, "iode": 9, "iodc": 9,
        "af0": 1e-4, "af1": 0, "af2": 0, "sqrt_a": 5153.7, "e": 0.01, "m0": 1, "delta_n": 0, "omega": 1,
        "omega0": 1, "omega_dot": -8e-9, "i0": 0.96, "idot": 0, "cuc": 0, "cus": 0, "crc": 0, "crs": 0,
        "cic": 0, "cis": 0, "health": 0, "accuracy_m": 2, "tgd1_s": 0, "tgd2_s": 0, "fit_interval_h": 4,
        "l2_codes": 1, "l2p_flag": 0,
    }],
    "glonass": [{
        "sat": 103, "toe_ns": NS, "transmitted_ns": NS, "channel": 5, "clock_s": 1e-5, "clock_rate": 0,
        "position_m": [25.5e6, 0, 0], "velocity_m_s": [0, -180, 3580], "acceleration_m_s2": [0, 0, 0],
        "health": 0, "age_days": 0, "l2_delay_s": None,
    }],
    "klobuchar": [{"coefficients": KLOBUCHAR, "time_ns": NS}],
}  # fmt: skip

_EQUIPMENT = {"position or equipment": {}}
_SOLVING = {"ppp.position": "static", "ppp.clock": "quartz", "ppp.systems": ["C", "E", "G", "J", "R"]}
IONOSPHERE = {"model": "harmonics", "degree": 2}
FILES = {
    "network": ({"ionosphere model": ["single-layer", [450e3, True, 2, None]]}, _NETWORK),
    "navigation": ({}, _NAVIGATION),
    "stations/BKOK": (_EQUIPMENT, _STATION),
    "tracks/BKOK": (_EQUIPMENT | {"phase centre": []}, _TRACK),
    "ppp/BKOK": (_EQUIPMENT | _SOLVING, _PPP),
}


def write(folder, name, **changes):
    (path := folder / f"state/{name}.npz").parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path, "w") as archive:

        def store(array):
            np.save(data := io.BytesIO(), array, allow_pickle=True)
            archive.writestr(member := f"{len(archive.namelist())}.npy", data.getvalue())
            return {"$array": member}

        index = {"version": 1, "time_ns": NS, "setup": FILES[name][0], "state": FILES[name][1]}
        archive.writestr("state.json", json.dumps(index | changes, default=store))
    return path
