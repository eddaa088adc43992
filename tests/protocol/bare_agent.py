"""An agent written from docs/protocol.md with pyzmq, msgpack and scipy, and nothing of Tieline.

Its area is bus 2: a load and a generator at the end of one lossless tie. Usage: bare_agent.py FOLDER
"""

import os
import sys
import time
import tomllib
import zlib
from pathlib import Path

import msgpack
import numpy as np
import zmq
from scipy.optimize import minimize

X_PU, LOAD_PU = 0.1, 1.5


def generation(x):
    """P and Q at bus 2, from x = (V1, V2, θ1, θ2). Its generator has no limits that bind."""
    v1, v2, a1, a2 = x
    return LOAD_PU + v1 * v2 * np.sin(a2 - a1) / X_PU, (v2**2 - v1 * v2 * np.cos(a2 - a1)) / X_PU


def cost(x):
    mw = 100 * generation(x)[0]
    return 0.1 * mw**2 + 20 * mw


def solve(body, welcome, start):
    z, prices, weights, pair_weights = (
        np.frombuffer(body[key], "<f8") for key in ("targets", "prices", "weights", "pair_weights")
    )
    matrix = np.diag(weights)
    for (first, second), weight in zip(welcome["pairs"], pair_weights, strict=True):
        d = np.eye(4)[first] - np.eye(4)[second]
        matrix += weight * np.outer(d, d)

    def objective(x):
        return cost(x) / welcome["cost_unit"] + prices @ (x - z) + (x - z) @ matrix @ (x - z) / 2

    bounds = [(0.9, 1.1)] * 2 + [(None, None)] * 2
    return minimize(objective, start, method="SLSQP", jac="cs", bounds=bounds, options={"ftol": 1e-16}).x


def main(folder):
    def read(name):
        return tomllib.loads((folder / name).read_text())

    def send(kind, number=0, **body):
        payload = msgpack.packb(
            {"version": 3, "run": run, "area": 2, "round": number, "type": kind, "body": body}
        )
        socket.send(payload + zlib.crc32(payload).to_bytes(4, "little"))

    socket = zmq.Context().socket(zmq.DEALER)
    socket.routing_id, socket.rcvtimeo = os.urandom(8).hex().encode(), 30_000
    keys = (read(name)["key"].encode() for name in ("secret.key", "public.key", "peers/broker.key"))
    socket.curve_secretkey, socket.curve_publickey, socket.curve_serverkey = keys
    socket.connect(f"tcp://{read('area.toml')['broker']}")

    run, x, replies = "", np.array([1.0, 1, 0, 0]), {}
    limits, unrated = [0.9, 1.1, 0.9, 1.1], [1e10] * 4
    border = {
        "nodes": [[1, "", "neighbour", 0, limits, -1, 0], [2, "", "self", 0, limits, 0, 0]],
        "parts": [[False, True]],
        "lines": [[1, 2, 0, X_PU, 0, 0, 0, 0, 0, 0, 0, 1, -360, 360, unrated, unrated]],
        "dc_lines": [],
        "objective": "",
        "price_scale": 0,
        "has_plan": False,
        "periods": ["", "", 1, 1, False],
        "outages": 0,
        "border_outages": [],
        "must_secure": False,
        "has_schedule": False,
        "export_mw": 0,
    }
    send(
        "Hello",
        study="pair",
        base_mva=100,
        methods=["admm"],
        border=border,
        name="",
        started=time.time(),
        formulation="ac",
        analysis="opf",
        bound="",
    )
    while (message := msgpack.unpackb(socket.recv()[:-4]))["type"] != "Dismiss":
        kind, number, body = message["type"], message["round"], message["body"]
        if kind == "Refusal":
            sys.exit(body["reason"])
        if kind == "Welcome":
            run, welcome = message["run"], body
        elif kind == "Probe":
            send("Probed", number)
        elif kind == "Locate":
            last = max(replies, default=0)
            send("Located", number, round=last, periods=0, earliest=0, status="converged", reason="")
        elif number:
            if number in replies:
                pass
            elif kind == "Solve":
                x = solve(body, welcome, x)
                replies[number] = "Solved", {"values": x.astype("<f8").tobytes(), "outcome": "optimal"}
            elif kind == "Check":
                owned, heard = (np.frombuffer(body[key], "<f8") for key in ("values", "heard"))
                errors = np.subtract(generation(x), generation([owned[0], x[1], owned[2], x[3]]))
                sizes = {
                    "mismatch": abs(errors).max(),
                    "net_mismatch": errors[0],
                    "distortion": abs(heard - x).max(),
                }
                replies[number] = "Checked", sizes | {"violation": 0, "gap": 0, "falls_short": False}
            elif kind == "Weigh":
                replies[number] = (
                    "Weighed",
                    {
                        "mismatch_negligible": body["net_mismatch"] <= welcome["tolerance"] * LOAD_PU,
                        "cost_negligible": False,
                    },
                )
            elif kind == "Rewind":  # x is only a starting point, so there is nothing to forget
                replies[number] = "Rewound", {}
            elif kind == "Price":
                replies[number] = "Priced", {"border_prices": []}
            else:
                print(body["status"], 100 * generation(x)[0])
                replies[number] = "Finished", {}
            send(replies[number][0], number, **replies[number][1])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
