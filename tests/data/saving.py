"""One data frame, as different people and programs save it."""

import gzip

import numpy as np
import pandas as pd


def patients(rows=60, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": rng.integers(30, 80, rows),
            "dose": rng.normal(size=rows).round(2),
            "ward": rng.choice(["north", "south", "Zürich"], rows),
        }
    )
    risk = (frame.age - 55) / 15 + frame.dose + (frame.ward == "south") + rng.logistic(size=rows)
    return frame.assign(outcome=np.where(risk > 0, "ill", "well"))


def _european(frame, path):
    table = frame.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n")
    path.write_bytes(f"Study 7;;\r\n\r\n{table};;;\r\n".encode("utf-8-sig"))


def _xlsx(frame, path):
    with path.open("wb") as file, pd.ExcelWriter(file, engine="openpyxl") as workbook:
        pd.DataFrame({"Read me": ["The rows are on the next sheet"]}).to_excel(workbook, sheet_name="notes")
        frame.to_excel(workbook, sheet_name="rows", index=False, startrow=2, startcol=1)


def _npz(frame, path):
    with path.open("wb") as file:
        np.savez(file, **{name: np.array(values.tolist()) for name, values in frame.items()})


WAYS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "european": _european,
    "utf-16": lambda frame, path: frame.to_csv(path, sep="\t", encoding="utf-16", na_rep="NA"),
    "gzip": lambda frame, path: path.write_bytes(gzip.compress(frame.to_csv(index=False, na_rep="?").encode())),
    "parquet": lambda frame, path: frame.set_axis(np.arange(len(frame))[::-1] ** 2).to_parquet(path),
    "xlsx": _xlsx,
    "npz": _npz,
}


def save(frame, path, way="csv"):
    WAYS[way](frame, path)
    return path
