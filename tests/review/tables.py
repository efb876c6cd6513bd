"""A made-up table with variants of each sort."""

import numpy as np
import pandas as pd

RULES = "zip -> city"
PLACES = {"60614": "Chicago", "10001": "New York", "94105": "San Francisco"}
BREEDS = ["German Shepherd", "Golden Retriever", "Border Collie", "Beagle", "Siberian Husky"]
COLOURS = ["BLACK", "GREEN", "TAN", "VRD/TAN", "BLACK/VRD"]
ODD_BREEDS = [
    "German Shepard",
    "GERMAN SHEPARD",
    "German Sheperd",
    "german shepherd",
    "Golden Retreiver",
    "border collie",
    "BORDER COLLIE",
    "beagle",
    "Siberian Huskey",
    "Alsatian",
]


def clinic(rows=300, prefix="k"):
    """The first rows have `ODD_BREEDS`. Rows 20 and 23 have a wrong city, and row 21 has none."""
    random = np.random.default_rng(0)
    zips = np.resize(list(PLACES), rows)
    frame = pd.DataFrame(
        {
            "id": [f"{prefix}{number}" for number in range(rows)],
            "zip": zips,
            "city": [PLACES[code] for code in zips],
            "breed": random.choice(BREEDS, rows),
            "colour": random.choice(COLOURS, rows),
        }
    )
    frame.loc[: len(ODD_BREEDS) - 1, "breed"] = ODD_BREEDS
    frame.loc[[20, 23], "city"] = "Chicago"
    frame.loc[21, "city"] = ""
    return frame
